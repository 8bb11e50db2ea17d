#pragma once

#include "base/charge.h"
#include "net/stream.h"
#include "net/timer.h"
#include "resp/request_framer.h"
#include "route/context.h"

namespace treering::client {

/// One client's connection: it reads commands while there is room for them, and writes their replies in order.
/// It removes itself from its context once it is closed and its last call is finished.
class Client final : public route::Session, private net::Stream::Handler, private net::Deferred {
 public:
  Client(route::Context& owner, uint64_t client_id, net::Socket socket);

  route::Call& open_call(size_t request_bytes) override;
  void finish(route::Call& call, std::string_view reply) override;
  void finish(route::Call& call, Buffer reply) override;
  void offer(route::Call& call, std::string_view reply) override;
  bool charge(ptrdiff_t bytes) override;
  bool await_reply(route::Call& call, size_t bytes) override;
  void push(std::string_view frame, const std::shared_ptr<const Buffer>& block) override;
  size_t unread() const override { return stream_.output().size() + held_bytes_ + stream_.unsent(); }
  size_t holding() const override;
  void wake() override { context.loop.defer(*this); }
  void close_after_replies() override;
  void end_input() override;
  void close() override;
  Connection connection() const override;

 private:
  enum class State : uint8_t {
    serving,
    finishing,  ///< runs no more commands, and writes what is owed
    lingering,  ///< has written all, and drops what still arrives
    closed,
  };

  void on_input() override;
  void on_end() override;
  void on_error(std::string_view why) override;
  void on_written() override { wake(); }
  void run_deferred() override;

  void serve();
  bool has_room() const;
  void hold(route::Call& call, std::string_view reply);
  void deliver();
  bool can_take_output(size_t bytes);
  bool check_output(size_t bytes);
  size_t bytes_outside_buffers() const;
  size_t bytes_in_buffers() const;
  void reckon();
  void follow_role();
  void time_out();
  void close_after(net::Time delay);
  void finish_closing();

  const config::Limits& limits_;
  State state_ = State::serving;
  bool stalled_ = false;  ///< there is input that could not be started yet
  bool peer_ended_ = false;
  net::Stream stream_;
  resp::RequestFramer framer_;
  size_t request_bytes_ = 0;  ///< of the calls that are open
  size_t held_bytes_ = 0;     ///< of replies that wait for earlier ones
  size_t copied_bytes_ = 0;   ///< of those requests, that flows keep
  size_t arriving_bytes_ = 0;
  size_t check_at_ = 0;     ///< up to this much unread output, no limit needs a look
  size_t left_behind_ = 0;  ///< its part of `Budget::left_behind`
  Charge charge_;
  Buffer last_input_;                     ///< of a client that was closed while one of its commands was starting
  std::unique_ptr<net::Timer> deadline_;  ///< for a stranger, a handshake or lingering
};

}  // namespace treering::client
