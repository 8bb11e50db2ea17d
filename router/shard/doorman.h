#pragma once

#include <functional>
#include <string>
#include <string_view>

namespace treering::shard {

class Shard;

/// A hash in the reserved database, of the routers whose connections may carry clients' requests; see lock/locks.h.
constexpr std::string_view roster_key = "__treering__:roster";

/// Keeps one thread's new connections from carrying requests until the thread knows which keys are locked on the shard.
class Doorman {
 public:
  /// From what the connection has read of its server: the router's entry in the roster, and the run_id.
  virtual bool lets_in(const Shard& shard, std::string_view entry, std::string_view run_id) = 0;
  /// For a connection that was not let in: has the router enter the roster. `done` may run later on the same thread,
  /// with why the connection must not be used, or with nothing.
  virtual void enter(const Shard& shard, std::string run_id, std::function<void(const std::string&)> done) = 0;

 protected:
  ~Doorman() = default;
};

}  // namespace treering::shard
