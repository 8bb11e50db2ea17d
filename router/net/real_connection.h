#pragma once

#include "net/handle.h"
#include "net/system.h"

namespace treering::net {

/// A socket that libuv watches.
class RealConnection final : public Connection {
 public:
  RealConnection(uv_loop_t& loop, Socket socket, bool is_unix, Owner& owner);

  /// For TCP.
  int connect(const Endpoint& endpoint);

  int descriptor() const override;
  void set_reading(bool reading) override;
  bool has_input() const override;
  ptrdiff_t try_write(std::span<const iovec> pieces) override;
  int write(std::span<const iovec> pieces) override;
  size_t unsent() const override { return handle_.stream.write_queue_size; }
  void end_output() override;
  void close(std::unique_ptr<Owner> owner) override;

 private:
  union {
    uv_handle_t any;
    uv_stream_t stream;  ///< its data is the owner
    uv_tcp_t tcp;
    uv_pipe_t pipe;
  } handle_{};
  union {
    uv_connect_t connect;
    uv_write_t write;
  } request_{};
};

}  // namespace treering::net
