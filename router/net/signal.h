#pragma once

#include <functional>
#include <memory>

#include "net/loop.h"

namespace treering::net {

/// Runs an action on the loop each time that the process gets a signal.
class Signal {
 public:
  Signal(Loop& loop, int number, std::function<void()> action);
  Signal(const Signal&) = delete;
  Signal& operator=(const Signal&) = delete;
  ~Signal();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace treering::net
