#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <memory>
#include <mutex>
#include <string>
#include <unordered_map>
#include <vector>

namespace treering::script {

/// The scripts and function libraries that the router has seen, for loading on a shard that lacks them. It forgets the
/// least recently used scripts when it is full. Safe for threads.
class ScriptCache {
 public:
  static constexpr size_t most_scripts = 10'000;
  static constexpr size_t most_bytes = size_t{32} << 20;

  /// What to send to load something. The token is new whenever that may be needed again on the same connection.
  struct Source {
    uint64_t token;
    std::vector<std::string> commands;
  };

  void remember(std::string_view body);
  std::shared_ptr<const Source> script(std::string_view sha);
  std::vector<std::string> script_loads() const;
  void forget_scripts();

  /// Null until they have been set.
  std::shared_ptr<const Source> libraries() const;
  void set_libraries(const std::vector<std::string_view>& codes);
  /// How many commands are removing libraries. Loading the remembered ones meanwhile could bring those back.
  std::atomic<size_t> removals = 0;

 private:
  struct Script {
    std::string sha;
    std::shared_ptr<const Source> source;
  };
  std::shared_ptr<const Source> touch(const std::string& sha);

  mutable std::mutex mutex_;
  std::list<Script> scripts_;  ///< the most recently used first
  std::unordered_map<std::string_view, std::list<Script>::iterator> by_sha_;
  size_t bytes_ = 0;
  uint64_t tokens_ = 0;
  std::shared_ptr<const Source> libraries_;
};

}  // namespace treering::script
