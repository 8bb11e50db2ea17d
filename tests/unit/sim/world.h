#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <utility>

#include "net/loop.h"

/// A network and a clock that a test drives, in place of libuv and the kernel. The router's own loop, timers, streams
/// and TLS run on them unchanged. Nothing happens until the test calls `turn`, `settle` or `advance`.
///
///     sim::World world;
///     sim::Ring ring(world, 2);                      // two stand-ins for Redis; see ring.h
///     shard::Pools pools(world.loop(), ring.settings, ring.layout());
///     pools[0].lane().send(resp::command("GET", "k"), &waiter);
///     world.settle();
///     CHECK(ring[0].commands() == sim::Lines{"GET k"});
namespace treering::sim {

class Network;

constexpr size_t unlimited = SIZE_MAX;

/// The test's end of a connection whose other end is a net::Stream. It lasts as long as the world.
class End {
 public:
  /// What the stream has written, and the test has not taken.
  const std::string& received() const { return received_; }
  std::string take() { return std::exchange(received_, {}); }
  void send(std::string_view bytes);
  /// The stream reads what was sent and then the end. It can still write.
  void end_output();
  /// The same, but its writes fail.
  void close();
  /// What the stream has not read is lost, and its reads and writes fail.
  void reset();

  /// The most bytes that each of the stream's writes takes, or each read gives. At 0 none move.
  void limit_writes(size_t bytes) { write_limit_ = bytes; }
  void limit_reads(size_t bytes) { read_limit_ = bytes; }
  /// How many more bytes its writes take, or its reads give, in all. The rest wait for a later call.
  void allow_writes(size_t bytes) { writes_left_ = bytes; }
  void allow_reads(size_t bytes) { reads_left_ = bytes; }

  /// Whether the stream has closed.
  bool is_closed() const { return stream_closed_; }
  /// Whether the stream has closed, or has ended its output.
  bool has_ended() const { return stream_closed_ || stream_ended_; }
  /// Bytes that were sent, and that the stream has not read.
  size_t unread() const { return sent_.size() - read_; }

  /// Runs in the turn after the stream has written, ended or closed.
  std::function<void()> on_change;

 private:
  friend class Network;

  std::string received_;
  std::string sent_;
  size_t read_ = 0;
  size_t write_limit_ = unlimited;
  size_t read_limit_ = unlimited;
  size_t writes_left_ = unlimited;
  size_t reads_left_ = unlimited;
  bool ended_ = false;
  bool closed_ = false;
  bool was_reset_ = false;
  bool stream_ended_ = false;
  bool stream_closed_ = false;
};

/// An address that takes connections. It lasts as long as the world.
struct Port {
  enum class State : uint8_t {
    open,
    refusing,
    silent,  ///< attempts over TCP wait until it is in another state
  };
  State state = State::open;
  std::deque<End*> ends;  ///< of all that it has accepted, oldest first
  size_t attempts = 0;    ///< to connect, whether accepted or not
  std::function<void(End&)> on_accept;

  End& operator[](size_t index) const { return *ends.at(index); }
};

/// Everything that uses its loop must be destroyed before it. It turns the log off.
class World {
 public:
  World();

  net::Loop& loop() { return loop_; }

  /// One turn of the loop: timers that are due, deferred work, one read and one write for each connection, and posted
  /// work. Returns whether anything happened that may call for another.
  bool turn();
  /// Takes turns until nothing is due. No time passes. Throws std::runtime_error if that never ends.
  void settle();
  /// Lets time pass, and settles at each moment when a timer is due.
  void advance(net::Time time);
  void advance(int64_t milliseconds) { advance(net::Time(milliseconds)); }
  /// Moves the clock and takes no turn, as if the process had stood still.
  void skip(net::Time time);

  /// The address must be numeric or a path, since no name resolves. Connections to any other address are refused.
  Port& listen(const net::Address& address);

  struct Client {
    /// For Stream::adopt. The kernel does not know its descriptor, so net::Endpoint::peer gives "?:0" for it, which is
    /// not a loopback address: turn `protected_mode` off.
    net::Socket socket;
    End& end;
  };
  Client connect();

 private:
  explicit World(std::unique_ptr<Network> network);

  Network& network_;
  net::Loop loop_;
};

}  // namespace treering::sim
