#include "net/loop.h"

#include <array>
#include <mutex>
#include <vector>

#include "base/buffer.h"
#include "net/handle.h"

namespace treering::net {
namespace {

constexpr size_t read_buffer_bytes = size_t{256} << 10;
constexpr uint64_t large_spares_milliseconds = 1000;
constexpr uint64_t small_spares_milliseconds = 10000;

template <typename Handle>
Loop& owner(Handle* handle) {
  return *static_cast<Loop*>(handle->loop->data);
}

template <Buffer::Spare kind>
void free_spares_after(uint64_t milliseconds, uv_timer_t& timer) {
  if (!Buffer::has_spares(kind) || uv_is_active(as_handle(&timer)) != 0) return;
  uv_timer_start(
      &timer, [](uv_timer_t*) { Buffer::free_spares(kind); }, milliseconds, 0);
}

}  // namespace

struct Loop::State {
  uv_loop_t loop;
  uv_prepare_t before_wait;
  uv_async_t wake;
  uv_timer_t hold_timer;
  uv_timer_t large_spares_timer;
  uv_timer_t small_spares_timer;
  List<Deferred> held;
  List<Deferred> held_longer;
  std::function<void()> before_each_wait;
  std::mutex mutex;
  std::vector<std::function<void()>> posted;
  std::array<char, read_buffer_bytes> read_buffer;
};

Loop::Loop() : state_(std::make_unique_for_overwrite<State>()) {
  check(uv_loop_init(&state_->loop), "cannot start an event loop");
  state_->loop.data = this;
  check(uv_async_init(handle(), &state_->wake, [](uv_async_t* wake) { owner(wake).run_posted(); }),
        "cannot start an event loop");
  uv_timer_init(handle(), &state_->hold_timer);
  uv_timer_init(handle(), &state_->large_spares_timer);
  uv_timer_init(handle(), &state_->small_spares_timer);
  uv_prepare_init(handle(), &state_->before_wait);
  uv_prepare_start(&state_->before_wait, [](uv_prepare_t* prepare) {
    Loop& loop = owner(prepare);
    loop.run_due();
    if (loop.state_->before_each_wait) loop.state_->before_each_wait();
    loop.run_due();
    free_spares_after<Buffer::Spare::large>(large_spares_milliseconds, loop.state_->large_spares_timer);
    free_spares_after<Buffer::Spare::small>(small_spares_milliseconds, loop.state_->small_spares_timer);
  });
}

Loop::~Loop() {
  uv_close(as_handle(&state_->before_wait), nullptr);
  uv_close(as_handle(&state_->wake), nullptr);
  uv_close(as_handle(&state_->hold_timer), nullptr);
  uv_close(as_handle(&state_->large_spares_timer), nullptr);
  uv_close(as_handle(&state_->small_spares_timer), nullptr);
  uv_run(handle(), UV_RUN_DEFAULT);
  uv_loop_close(handle());
}

void Loop::run() {
  uv_run(handle(), UV_RUN_DEFAULT);
  run_due();
}

void Loop::stop() {
  uv_stop(handle());
}

Time Loop::now() const {
  return Time(uv_now(&state_->loop));
}

Time Loop::clock() {
  return std::chrono::duration_cast<Time>(std::chrono::nanoseconds(uv_hrtime()));
}

void Loop::read_clock() {
  microseconds_ = uv_hrtime() / 1000;
}

void Loop::defer_briefly(Deferred& work) {
  if (work.linked()) return;
  state_->held.push_back(work);
  if (uv_is_active(as_handle(&state_->hold_timer)) != 0) return;
  uv_timer_start(
      &state_->hold_timer, [](uv_timer_t* timer) { owner(timer).release_held(); }, 1, 1);
}

void Loop::release_held() {
  while (!state_->held_longer.empty()) defer(state_->held_longer.front());
  while (!state_->held.empty()) state_->held_longer.push_back(state_->held.front());
  if (state_->held_longer.empty()) uv_timer_stop(&state_->hold_timer);
}

void Loop::run_due() {
  while (!due_.empty()) due_.pop_front().run_deferred();
}

void Loop::post(std::function<void()> work) {
  // The wake-up is sent under the lock, since the work may lead to the loop's destruction.
  const std::lock_guard lock(state_->mutex);
  state_->posted.push_back(std::move(work));
  uv_async_send(&state_->wake);
}

void Loop::before_each_wait(std::function<void()> action) {
  state_->before_each_wait = std::move(action);
}

void Loop::run_posted() {
  std::vector<std::function<void()>> posted;
  {
    const std::lock_guard lock(state_->mutex);
    posted.swap(state_->posted);
  }
  read_clock();
  for (const auto& work : posted) work();
}

void Loop::Entry::await_suspend(std::coroutine_handle<> coroutine) const {
  loop->post([coroutine] { coroutine.resume(); });
}

uv_loop_s* Loop::handle() {
  return &state_->loop;
}

std::span<char> Loop::read_buffer() {
  return state_->read_buffer;
}

}  // namespace treering::net
