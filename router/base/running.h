#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <utility>

namespace treering {

/// Counts the coroutines of one thread that must end before their owner does.
class Running {
  class Entry;

 public:
  /// A coroutine counts for as long as it keeps a copy of this.
  using Guard = std::shared_ptr<Entry>;
  Guard enter() { return std::make_shared<Entry>(*this); }

  /// Calls `done` once none is left, which may be at once.
  void stop(std::function<void()> done) {
    const Guard guard = enter();
    stopping_ = true;
    done_ = std::move(done);
  }
  bool is_stopping() const { return stopping_; }

 private:
  class Entry {
   public:
    explicit Entry(Running& running) : running_(running) { ++running_.count_; }
    Entry(const Entry&) = delete;
    Entry& operator=(const Entry&) = delete;
    ~Entry() {
      if (--running_.count_ == 0 && running_.done_) std::exchange(running_.done_, nullptr)();
    }

   private:
    Running& running_;
  };

  size_t count_ = 0;
  bool stopping_ = false;
  std::function<void()> done_;
};

}  // namespace treering
