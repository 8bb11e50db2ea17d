#pragma once

#include <functional>
#include <memory>

#include "net/address.h"
#include "net/loop.h"
#include "net/socket.h"

namespace treering::net {

/// Blocks while a host name is looked up. For start-up only.
Resolved resolve_now(const Address& address);

/// A look-up off the loop's thread. Destroying it cancels the callback.
class Lookup {
 public:
  /// A numeric address or a path needs no look-up: `done` is then called before this returns.
  void start(Loop& loop, const Address& address, std::function<void(Resolved)> done);
  void cancel() { done_.reset(); }

 private:
  std::shared_ptr<std::function<void(Resolved)>> done_;
};

}  // namespace treering::net
