#pragma once

#include <algorithm>
#include <memory>
#include <string_view>

#include "net/address.h"
#include "net/loop.h"
#include "net/outbox.h"
#include "net/resolve.h"
#include "net/socket.h"
#include "net/tls.h"

namespace treering::net {

/// A TCP or Unix connection. It holds memory only for input that has not been consumed and output that the system has
/// not taken. It can be closed from inside any callback, and opened again.
class Stream {
 public:
  class Handler {
   public:
    virtual void on_connected() {}
    /// `input()` has grown.
    virtual void on_input() = 0;
    /// The peer will send no more. Writing may still work.
    virtual void on_end() = 0;
    /// Connecting, reading or writing failed. This may be called from inside `connect` or `flush`.
    virtual void on_error(std::string_view why) = 0;
    /// What `flush` could not hand over at once is gone, so it can take more.
    virtual void on_written() = 0;

   protected:
    ~Handler() = default;
  };

  Stream(Loop& loop, Handler& handler);
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream();

  /// TLS is used, if it is given, on TCP alone.
  void adopt(Socket socket, const TlsContext* tls = nullptr);
  /// Tries each of the address's endpoints in turn.
  void connect(const Address& address, std::shared_ptr<const TlsContext> tls = nullptr);
  void close();
  bool is_open() const { return state_ != nullptr; }
  /// With TLS, until the handshake is done.
  bool is_shaking_hands() const;
  int descriptor() const;

  /// The bytes stay where they are until control returns to the loop, even if the stream is closed.
  std::string_view input() const { return input_; }
  void consume(size_t count) { input_.remove_prefix(count); }
  /// Frees the memory of consumed input. Needed only after `consume` outside `on_input`.
  void keep_unconsumed();
  /// From `on_input`: this many more bytes belong with the unconsumed ones. If they are many, they are all read into
  /// one buffer, with nothing behind them.
  void expect(size_t count);
  /// The memory that the next read takes for them.
  size_t wanted_room() const;
  /// The buffer that holds just these consumed bytes, or else an empty one. They then last as long as it does.
  Buffer take_buffer(std::string_view consumed);
  /// Closes the stream, and hands over the memory that `input` may refer to.
  Buffer close_and_take_input();
  void set_reading(bool reading);
  /// Here or in the system.
  bool has_unread_input() const;

  /// The one way to the peer: what is put here is sent whole and in order, or dropped when the stream closes.
  Outbox& output() { return output_; }
  const Outbox& output() const { return output_; }
  /// Takes as much of the output as can be under way at once. `on_written` asks for the rest.
  void flush();
  /// Bytes taken from the output that the system does not have yet.
  size_t unsent() const { return may_have_unsent_ ? count_unsent() : 0; }
  /// Memory that those keep in use beyond their own size, since a buffer is freed only as a whole.
  size_t pinned() const;
  /// Bytes of output that the system has taken, over all connections. With TLS, it has a few more than this.
  uint64_t sent() const { return taken_ - std::min<uint64_t>(taken_, unsent()); }
  /// Tells the peer that no more will be written. Nothing may be unsent.
  void end_output();

 private:
  struct State;
  void connect_next(std::string_view last_error);
  void connected();
  std::span<char> read_room();
  void received(std::span<const char> bytes);
  void input_ended(int error);
  void decrypt(std::string_view bytes);
  void write_encrypted();
  void write_raw(Outbox& outbox);
  void say_goodbye();
  void write_later(Outbox& outbox, size_t skip);
  void written(int error);
  size_t count_unsent() const;

  Loop& loop_;
  Handler& handler_;
  std::unique_ptr<State> state_;
  std::string_view input_;
  Outbox output_;
  uint64_t taken_ = 0;
  bool reading_ = false;
  bool may_have_unsent_ = false;  ///< with TLS, or while a write is under way; it is asked for each reply
  Lookup lookup_;
  std::shared_ptr<const TlsContext> client_tls_;
  std::string host_;
  std::vector<Endpoint> untried_;
};

}  // namespace treering::net
