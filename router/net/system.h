#pragma once

#include <sys/uio.h>

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "net/address.h"
#include "net/socket.h"

struct uv_loop_s;

/// What a loop, its timers and its streams need from libuv and the kernel. Tests put a simulation in its place, and
/// run everything else unchanged. An error is a negative errno.
namespace treering::net {

class Loop;

/// Milliseconds on the monotonic clock, which all threads share.
using Time = std::chrono::milliseconds;

/// The endpoints of an address, or why there are none.
struct Resolved {
  std::vector<Endpoint> endpoints;
  std::string error;
};

/// The system's part of a Timer.
class Alarm {
 public:
  virtual ~Alarm() = default;

  /// Replaces any earlier time.
  virtual void start(Time delay) = 0;
  virtual void stop() = 0;
  /// Stops, and frees `self` from the loop, since the action may be running.
  virtual void close(std::unique_ptr<Alarm> self) = 0;
  /// For the system, when the time has come.
  void ring(Loop& loop);

  std::function<void()> action;
  bool is_running = false;
};

/// The system's part of a Stream: one socket.
class Connection {
 public:
  /// Is called only from the loop, and never after `close`.
  class Owner {
   public:
    virtual ~Owner() = default;

    virtual void on_connect(int error) = 0;
    /// Where the next read goes.
    virtual std::span<char> read_room() = 0;
    virtual void on_read(std::span<const char> bytes) = 0;
    /// With 0, the peer has ended its output in the ordinary way.
    virtual void on_read_end(int error) = 0;
    /// What `write` was given has gone, or never will.
    virtual void on_write(int error) = 0;
  };

  virtual ~Connection() = default;

  virtual int descriptor() const = 0;
  virtual void set_reading(bool reading) = 0;
  /// Whether a read would get bytes now.
  virtual bool has_input() const = 0;
  /// Returns how many bytes were taken at once, which may be none, or an error.
  virtual ptrdiff_t try_write(std::span<const iovec> pieces) = 0;
  /// Sends the bytes as room appears. They must stay where they are, and nothing else may be written, until `on_write`.
  virtual int write(std::span<const iovec> pieces) = 0;
  /// What is left of them.
  virtual size_t unsent() const = 0;
  virtual void end_output() = 0;
  /// Closes the socket at once. The owner, which owns this, is freed from the loop, since it may be in a callback.
  virtual void close(std::unique_ptr<Owner> owner) = 0;
};

class System {
 public:
  virtual ~System() = default;

  /// From now on each turn calls the loop's `before_wait`, and after a `wake` its `run_posted`.
  virtual void serve(Loop& loop) = 0;
  virtual void run() = 0;
  virtual void stop() = 0;
  /// May be called from any thread.
  virtual void wake() = 0;

  /// At the start of this turn.
  virtual uint64_t milliseconds() const = 0;
  /// At this moment.
  virtual uint64_t microseconds() const = 0;
  virtual std::unique_ptr<Alarm> make_alarm() = 0;

  struct Attempt {
    std::unique_ptr<Connection> connection;  ///< may be there with an error too, and must then be closed
    int error = 0;
  };
  /// A Unix socket connects or fails at once. For TCP, `on_connect` follows unless there is an error already.
  virtual Attempt connect(const Endpoint& endpoint, Connection::Owner& owner) = 0;
  virtual std::unique_ptr<Connection> adopt(Socket socket, bool is_unix, Connection::Owner& owner) = 0;
  /// Resolves a host name, and calls `done` from the loop unless it has expired.
  virtual void look_up(const Address& address, std::weak_ptr<std::function<void(Resolved)>> done) = 0;

  /// For listeners and signals, which only the real system has.
  virtual uv_loop_s* handle() = 0;
};

/// Throws std::runtime_error if libuv cannot start.
std::unique_ptr<System> real_system();

}  // namespace treering::net
