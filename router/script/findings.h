#pragma once

#include <array>
#include <cstdint>
#include <map>
#include <mutex>
#include <span>
#include <string>
#include <vector>

namespace treering::script {

/// The scripts whose keys are not all where they should be. Each is logged once. Safe for threads.
class Findings {
 public:
  /// Of each kind. Further scripts are only counted.
  static constexpr size_t most_scripts = 100;

  enum class Kind : uint8_t {
    strayed,    ///< the guard refused it something
    off_owner,  ///< it used a key on a shard that does not own it, where other commands cannot see it
    on_copies,  ///< its declared keys are on several shards
  };
  static constexpr auto kind_names = std::to_array<std::string_view>({"strayed", "off_owner", "on_copies"});

  struct Entry {
    Kind kind;
    std::string script;                 ///< its SHA-1, or a function's name
    std::string key;                    ///< a sample, of any bytes, cut at 256; empty for a command such as DBSIZE
    std::vector<std::string> prefixes;  ///< see cure.h
    std::string cure;
    uint64_t runs = 0;
  };
  struct Summary {
    std::array<uint64_t, kind_names.size()> runs{};  ///< by kind
    std::vector<Entry> entries;
  };

  /// Counts one run. `keys` are those that should be together.
  void note(Kind kind, std::string_view script, std::string_view sample, std::span<const std::string_view> keys);
  bool has(Kind kind, std::string_view script) const;
  Summary summary() const;

 private:
  struct Tally {
    uint64_t runs = 0;
    std::map<std::string, Entry, std::less<>> by_script;
  };

  mutable std::mutex mutex_;
  std::array<Tally, kind_names.size()> tallies_;
};

}  // namespace treering::script
