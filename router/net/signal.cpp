#include "net/signal.h"

#include "net/handle.h"

namespace treering::net {

struct Signal::State {
  uv_signal_t handle;
  std::function<void()> action;
};

Signal::Signal(Loop& loop, int number, std::function<void()> action) : state_(std::make_unique<State>()) {
  check(uv_signal_init(loop.system().handle(), &state_->handle), "cannot watch for signals");
  state_->handle.data = state_.get();
  state_->action = std::move(action);
  uv_signal_start(
      &state_->handle, [](uv_signal_t* handle, int) { static_cast<State*>(handle->data)->action(); }, number);
}

Signal::~Signal() {
  close_and_free(std::move(state_));
}

}  // namespace treering::net
