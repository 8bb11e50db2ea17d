#pragma once

#include "route/fanout.h"

namespace treering::route {

/// A fanout under way on its client's usual lanes. It goes back to its context when it has finished its call.
class Split final : private shard::Waiter {
 public:
  Fanout fanout;

  static Outcome send(std::unique_ptr<Split> split, const Request& request);

 private:
  void on_reply(uint32_t tag, std::string_view frame) override;

  Call* call_ = nullptr;
  size_t missing_ = 0;
};

}  // namespace treering::route
