#pragma once

#include <atomic>
#include <cstdint>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <string>
#include <unordered_map>
#include <vector>

#include "net/loop.h"
#include "script/rewrite.h"

namespace treering::script {

/// A script that the router knows. Safe for threads.
class Script {
 public:
  Script(std::string_view text, std::string name, uint64_t number)
      : body(text), sha(std::move(name)), conduct(conduct_of(body)), token(number) {}

  struct Guarded {
    GuardedText text;
    std::string hash;
    std::string sha;
    uint64_t token;
    bool is_one_of_many;  ///< so the application may be making a new script for each call
  };

  const std::string body;
  const std::string sha;
  const Conduct conduct;
  const uint64_t token;  ///< see `Lane::first_use`
  /// Whether the router has sent its body to be kept on a shard.
  mutable std::atomic<bool> is_kept = false;
  /// How often it has been sent in the light form; see `GuardedText`.
  mutable std::atomic<unsigned> light_runs = 0;

 private:
  friend class ScriptCache;
  mutable std::shared_ptr<const Guarded> guarded_;
};

/// The function libraries, as the shards last listed them.
struct Libraries {
  uint64_t token = 0;
  std::vector<std::string> loads;
  /// Each function by its name in lower case, with the shards on which it has no guard.
  std::map<std::string, std::set<std::string>, std::less<>> unguarded_on;
  bool is_hidden = false;  ///< a shard does not let the router list them
  bool is_all_guarded = true;
  /// When to try again to give the guard to those that lack it.
  net::Time retry_at{};
  /// A shard has shown that it has others now.
  mutable std::atomic<bool> is_stale = false;
};

/// The scripts and function libraries that the router has seen, for loading on a shard that lacks them. It forgets the
/// least recently used scripts when it is full. Safe for threads.
class ScriptCache {
 public:
  static constexpr size_t most_scripts = 10'000;
  static constexpr size_t most_bytes = size_t{32} << 20;

  std::shared_ptr<const Script> remember(std::string_view body);
  /// Null if it is not known.
  std::shared_ptr<const Script> script(std::string_view sha);
  /// For a script that is not broken.
  std::shared_ptr<const Script::Guarded> guarded(const Script& script, std::string_view hash);
  std::vector<std::string> script_loads() const;
  void forget_scripts();
  /// Rises whenever a script is forgotten.
  uint64_t generation() const { return generation_.load(std::memory_order_relaxed); }
  uint64_t new_token() { return ++tokens_; }

  /// Null until they have been set.
  std::shared_ptr<const Libraries> libraries() const;
  /// Ignores a listing that was begun before the present one, as their tokens show.
  void set_libraries(std::shared_ptr<const Libraries> libraries);
  /// How many commands are removing libraries. Loading the remembered ones meanwhile could bring those back.
  std::atomic<size_t> removals = 0;

 private:
  using Recent = std::list<std::shared_ptr<const Script>>;
  std::shared_ptr<const Script> touch(const std::string& sha);

  mutable std::mutex mutex_;
  Recent scripts_;  ///< the most recently used first
  std::unordered_map<std::string_view, Recent::iterator> by_sha_;
  size_t bytes_ = 0;
  std::atomic<uint64_t> tokens_ = 0;
  std::atomic<uint64_t> ever_guarded_ = 0;
  std::atomic<uint64_t> generation_ = 0;
  std::shared_ptr<const Libraries> libraries_;
};

}  // namespace treering::script
