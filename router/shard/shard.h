#pragma once

#include <atomic>
#include <cstdint>
#include <mutex>
#include <set>
#include <string>
#include <vector>

#include "base/guarded.h"
#include "net/address.h"
#include "net/loop.h"

namespace treering::shard {

/// A connection as its server knows it. Ids start over when Redis restarts, and all of a Unix socket's clients have one
/// address, so only the three together name it.
struct Identity {
  std::string id;
  std::string address;
  std::string run_id;
};

/// What all threads know about one Redis.
class Shard {
 public:
  /// With an empty address, it waits for `move_to`.
  Shard(std::string name, net::Address address, std::string kind = "shard");

  const std::string& name() const { return name_; }
  net::Address address() const { return address_.get(); }
  bool has_address() const { return address() != net::Address(); }
  /// Whether sentinels say where it is.
  bool can_move() const { return can_move_; }
  void move_to(const net::Address& address);
  /// The action runs on the thread that moves the shard.
  void on_move(std::function<void()> action);
  /// "shard b (10.0.0.2:6379)"
  std::string label() const;

  /// Down from a failure until the next connection that works. Changes are logged.
  bool is_down() const { return down_.load(std::memory_order_relaxed); }
  /// Up, and for long enough that every worker has its subscriptions there again.
  bool is_settled(net::Time now) const;
  void mark_down(std::string_view why);
  void mark_up(std::string_view version);
  /// Empty until a connection has been made, and on a shard that has neither INFO nor HELLO.
  std::string version() const;
  /// The same without the patch number, as "7.0".
  std::string release() const;

  /// Logs that a promise or a feature is lost here, the first time that it is.
  void warn_once(std::string_view loss, std::string_view cause);

  /// A connection that was closed with requests unanswered. The server may still run them, until it is told to end it.
  struct Abandoned {
    uint64_t serial;
    Identity identity;
  };
  void abandon(Identity identity);
  uint64_t last_abandoned() const { return last_abandoned_.load(std::memory_order_acquire); }
  std::vector<Abandoned> abandoned_after(uint64_t serial) const;
  void forget_abandoned(uint64_t serial);

  /// Whether the connections of this router's earlier runs have been counted as abandoned.
  std::atomic<bool> previous_runs_found = false;

 private:
  const std::string name_;
  const std::string kind_;
  const bool can_move_;
  Guarded<net::Address> address_;
  std::atomic<bool> down_ = false;
  std::atomic<net::Time> settled_at_{};
  std::atomic<uint64_t> last_abandoned_ = 0;

  mutable std::mutex mutex_;
  std::string version_;
  std::vector<std::function<void()>> on_move_;
  std::vector<Abandoned> abandoned_;
  std::set<std::string, std::less<>> losses_;
};

/// Whether one "major.minor.patch" is older than another.
bool is_older(std::string_view version, std::string_view other);

}  // namespace treering::shard
