#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "net/address.h"
#include "net/loop.h"
#include "net/socket.h"
#include "net/timer.h"

namespace treering::net {

/// Accepts connections as bare sockets, which any loop can adopt.
class Listener {
 public:
  /// A Unix socket gets the permissions `mode` whatever the umask is, and is never more open than that.
  /// Throws std::runtime_error with the cause and the fix.
  Listener(Loop& loop, const Endpoint& endpoint, std::function<void(Socket)> accepted,
           const std::optional<unsigned>& mode = std::nullopt);
  Listener(const Listener&) = delete;
  Listener& operator=(const Listener&) = delete;
  ~Listener();

  /// With the real port, where 0 was asked for.
  Address address() const { return address_; }

 private:
  struct State;
  void watch();
  void accept_all();

  Socket socket_;
  Address address_;
  std::function<void(Socket)> accepted_;
  Timer pause_;
  bool failing_ = false;
  std::unique_ptr<State> state_;
};

}  // namespace treering::net
