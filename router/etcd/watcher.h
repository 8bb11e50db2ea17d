#pragma once

#include <functional>
#include <memory>
#include <string>

#include "etcd/http.h"
#include "etcd/members.h"
#include "net/timer.h"

namespace treering::etcd {

/// One watch, at the member that was in use when it began. Its callbacks come from the loop, and may release it.
class Watcher : public std::enable_shared_from_this<Watcher> {
 public:
  struct Order {
    std::string prefix;
    int64_t after;
    std::function<void(const Item&)> changed;
    std::function<void()> ended;
  };
  Watcher(net::Loop& loop, Http& http, Members& members, Order order);

  void start();
  /// No more changes are given, and `ended` is called in a later turn of the loop.
  void end(std::string_view why);
  /// Nothing more is called.
  void cancel();
  size_t member() const { return member_; }

 private:
  void open();
  void take(const Answer& answer);
  void accepted(int64_t revision);

  Http& http_;
  Members& members_;
  const size_t member_;
  const Order order_;
  int64_t start_;     ///< the revision that is asked for
  net::Timer timer_;  ///< until the member accepts the watch, and then until `ended` is called
  Http::Ticket ticket_;
  bool may_log_in_ = true;
  bool over_ = false;
};

}  // namespace treering::etcd
