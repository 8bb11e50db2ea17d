#pragma once

#include <functional>
#include <memory>
#include <utility>

namespace treering {

/// Runs an action when its last copy is destroyed or reset, on whichever thread does that. An empty one does nothing.
class Latch {
 public:
  Latch() = default;
  explicit Latch(std::function<void()> action) : last_(std::make_shared<Last>(std::move(action))) {}

  explicit operator bool() const { return last_ != nullptr; }
  void reset() { last_.reset(); }

 private:
  class Last {
   public:
    explicit Last(std::function<void()> action) : action_(std::move(action)) {}
    Last(const Last&) = delete;
    Last& operator=(const Last&) = delete;
    ~Last() {
      if (action_) action_();
    }

   private:
    std::function<void()> action_;
  };

  std::shared_ptr<Last> last_;
};

}  // namespace treering
