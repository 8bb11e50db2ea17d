#pragma once

#include <memory>

#include "base/task.h"

namespace treering::reshard {

class Mover;

/// While this is set, no router of the fleet moves a key off any source. In case this router dies, the sources end the
/// hold by themselves after `timeout`. It must be reset or destroyed on the thread that took it.
class SourceHold {
 public:
  /// Throws Obstacle.
  static Task<SourceHold> take(Mover& mover);

  SourceHold();
  SourceHold(SourceHold&& other) noexcept;
  SourceHold& operator=(SourceHold&& other) noexcept;
  ~SourceHold();

  explicit operator bool() const { return state_ != nullptr; }
  /// Tells the sources to end the hold, and does not wait for their answers.
  void reset();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace treering::reshard
