#include "net/loop.h"

#include <array>
#include <mutex>
#include <vector>

#include "base/buffer.h"
#include "net/handle.h"
#include "net/timer.h"

namespace treering::net {
namespace {

constexpr size_t read_buffer_bytes = size_t{256} << 10;
constexpr Time large_spares_kept_for{1000};
constexpr Time small_spares_kept_for{10'000};
constexpr Time hold_period{1};

void free_spares_after(Time delay, Buffer::Spare kind, Timer& timer) {
  if (!timer.running() && Buffer::has_spares(kind)) timer.start(delay);
}

}  // namespace

struct Loop::State {
  explicit State(Loop& loop)
      : hold_timer(loop, [&loop] { loop.release_held(); }),
        large_spares_timer(loop, [] { Buffer::free_spares(Buffer::Spare::large); }),
        small_spares_timer(loop, [] { Buffer::free_spares(Buffer::Spare::small); }) {}

  Timer hold_timer;
  Timer large_spares_timer;
  Timer small_spares_timer;
  List<Deferred> held;
  List<Deferred> held_longer;
  std::function<void()> before_each_wait;
  std::mutex mutex;
  std::vector<std::function<void()>> posted;
  std::array<char, read_buffer_bytes> read_buffer;
};

Loop::Loop(std::unique_ptr<System> system) : system_(std::move(system)), state_(std::make_unique<State>(*this)) {
  system_->serve(*this);
}

Loop::~Loop() = default;

void Loop::run() {
  system_->run();
  run_due();
}

void Loop::stop() {
  system_->stop();
}

void Loop::before_wait() {
  run_due();
  if (state_->before_each_wait) state_->before_each_wait();
  run_due();
  free_spares_after(large_spares_kept_for, Buffer::Spare::large, state_->large_spares_timer);
  free_spares_after(small_spares_kept_for, Buffer::Spare::small, state_->small_spares_timer);
}

Time Loop::clock() {
  return std::chrono::duration_cast<Time>(std::chrono::nanoseconds(uv_hrtime()));
}

void Loop::defer_briefly(Deferred& work) {
  if (work.linked()) return;
  state_->held.push_back(work);
  if (!state_->hold_timer.running()) state_->hold_timer.start(hold_period);
}

void Loop::release_held() {
  while (!state_->held_longer.empty()) defer(state_->held_longer.front());
  while (!state_->held.empty()) state_->held_longer.push_back(state_->held.front());
  if (!state_->held_longer.empty()) state_->hold_timer.start(hold_period);
}

void Loop::run_due() {
  while (!due_.empty()) due_.pop_front().run_deferred();
}

void Loop::post(std::function<void()> work) {
  // The wake-up is sent under the lock, since the work may lead to the loop's destruction.
  const std::lock_guard lock(state_->mutex);
  state_->posted.push_back(std::move(work));
  system_->wake();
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

std::span<char> Loop::read_buffer() {
  return state_->read_buffer;
}

}  // namespace treering::net
