#pragma once

#include <deque>
#include <mutex>
#include <string>
#include <vector>

#include "route/request.h"

namespace treering::route {

/// The latest commands that took long from being read to being answered. Safe for threads.
class Slowlog {
 public:
  void add(const Call& call, uint64_t microseconds);
  /// SLOWLOG GET, LEN and RESET.
  std::string answer(const Request& request);

 private:
  std::mutex mutex_;
  std::deque<std::string> entries_;  ///< as replies, the newest first
  int64_t next_id_ = 0;
};

/// Counts a call whose reply is being delivered.
void record(Call& call);

}  // namespace treering::route
