#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <utility>

namespace treering {

/// Counts the coroutines of one thread that must end before their owner does.
class Running {
 public:
  /// A coroutine counts for as long as it keeps this.
  std::shared_ptr<void> enter() {
    ++count_;
    return {this, [](Running* self) {
              if (--self->count_ == 0 && self->done_) std::exchange(self->done_, nullptr)();
            }};
  }

  /// Calls `done` once none is left, which may be at once.
  void stop(std::function<void()> done) {
    const std::shared_ptr<void> guard = enter();
    stopping_ = true;
    done_ = std::move(done);
  }
  bool is_stopping() const { return stopping_; }

 private:
  size_t count_ = 0;
  bool stopping_ = false;
  std::function<void()> done_;
};

}  // namespace treering
