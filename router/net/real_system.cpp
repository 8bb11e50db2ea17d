// The system that the router runs on: libuv.

#include <cerrno>

#include "net/loop.h"
#include "net/real_connection.h"
#include "net/resolve.h"

namespace treering::net {
namespace {

template <typename Handle>
Loop& loop_of(Handle* handle) {
  return *static_cast<Loop*>(handle->loop->data);
}

class RealAlarm final : public Alarm {
 public:
  explicit RealAlarm(uv_loop_t& loop) {
    uv_timer_init(&loop, &handle_);
    handle_.data = static_cast<Alarm*>(this);
  }

  void start(Time delay) override {
    uv_timer_start(
        &handle_, [](uv_timer_t* timer) { static_cast<Alarm*>(timer->data)->ring(loop_of(timer)); }, delay.count(), 0);
  }
  void stop() override { uv_timer_stop(&handle_); }
  void close(std::unique_ptr<Alarm> self) override {
    handle_.data = self.release();
    uv_close(as_handle(&handle_),
             [](uv_handle_t* closed) { const std::unique_ptr<Alarm> last(static_cast<Alarm*>(closed->data)); });
  }

 private:
  uv_timer_t handle_{};
};

struct NameQuery {
  uv_work_t request;
  Address address;
  Resolved resolved;
  std::weak_ptr<std::function<void(Resolved)>> done;
};

class RealSystem final : public System {
 public:
  RealSystem() {
    check(uv_loop_init(&loop_), "cannot start an event loop");
    check(uv_async_init(&loop_, &wake_, [](uv_async_t* async) { loop_of(async).run_posted(); }),
          "cannot start an event loop");
    uv_prepare_init(&loop_, &before_wait_);
  }
  RealSystem(const RealSystem&) = delete;
  RealSystem& operator=(const RealSystem&) = delete;
  ~RealSystem() override {
    uv_close(as_handle(&before_wait_), nullptr);
    uv_close(as_handle(&wake_), nullptr);
    uv_run(&loop_, UV_RUN_DEFAULT);
    uv_loop_close(&loop_);
  }

  void serve(Loop& loop) override {
    loop_.data = &loop;
    uv_prepare_start(&before_wait_, [](uv_prepare_t* prepare) { loop_of(prepare).before_wait(); });
  }
  void run() override { uv_run(&loop_, UV_RUN_DEFAULT); }
  void stop() override { uv_stop(&loop_); }
  void wake() override { uv_async_send(&wake_); }

  uint64_t milliseconds() const override { return uv_now(&loop_); }
  uint64_t microseconds() const override { return uv_hrtime() / 1000; }
  std::unique_ptr<Alarm> make_alarm() override { return std::make_unique<RealAlarm>(loop_); }

  Attempt connect(const Endpoint& endpoint, Connection::Owner& owner) override {
    Socket socket(::socket(endpoint.storage.ss_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    if (!socket) return {nullptr, -errno};
    const bool is_unix = endpoint.is_unix();
    if (is_unix && ::connect(socket.descriptor(), endpoint.raw(), endpoint.length) != 0) return {nullptr, -errno};
    auto connection = std::make_unique<RealConnection>(loop_, std::move(socket), is_unix, owner);
    const int error = is_unix ? 0 : connection->connect(endpoint);
    return {std::move(connection), error};
  }

  std::unique_ptr<Connection> adopt(Socket socket, bool is_unix, Connection::Owner& owner) override {
    return std::make_unique<RealConnection>(loop_, std::move(socket), is_unix, owner);
  }

  void look_up(const Address& address, std::weak_ptr<std::function<void(Resolved)>> done) override {
    NameQuery* query = std::make_unique<NameQuery>(NameQuery{{}, address, {}, std::move(done)}).release();
    query->request.data = query;
    const auto ask = [](uv_work_t* request) {
      NameQuery& running = *static_cast<NameQuery*>(request->data);
      if (!running.done.expired()) running.resolved = resolve_now(running.address);
    };
    const auto report = [](uv_work_t* request, int) {
      const std::unique_ptr<NameQuery> finished(static_cast<NameQuery*>(request->data));
      if (const auto callback = finished->done.lock()) (*callback)(std::move(finished->resolved));
    };
    uv_queue_work(&loop_, &query->request, ask, report);
  }

  uv_loop_s* handle() override { return &loop_; }

 private:
  uv_loop_t loop_{};
  uv_prepare_t before_wait_{};
  uv_async_t wake_{};
};

}  // namespace

std::unique_ptr<System> real_system() {
  return std::make_unique<RealSystem>();
}

}  // namespace treering::net
