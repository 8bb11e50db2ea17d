#pragma once

#include <deque>
#include <mutex>
#include <string>

#include "session/request.h"

namespace treering::observe {

/// One worker's way to the latest commands that took long from being read to being answered.
class Slowlog {
 public:
  class Shared {
    friend class Slowlog;
    std::mutex mutex_;
    std::deque<std::string> entries_;  ///< as replies, the newest first
    int64_t next_id_ = 0;
  };

  /// `threshold` is the setting, which a reload can change.
  Slowlog(Shared& shared, const net::Time& threshold) : shared_(shared), threshold_(threshold) {}

  /// For a call whose reply is being delivered.
  void note(const Session& session, const Trace& trace, uint64_t microseconds) {
    if (std::chrono::microseconds(microseconds) >= threshold_) add(session, trace, microseconds);
  }

  std::string get(const Request& request);
  std::string length(const Request& request);
  std::string reset(const Request& request);

 private:
  void add(const Session& session, const Trace& trace, uint64_t microseconds);

  Shared& shared_;
  const net::Time& threshold_;
  uint64_t added_at_ = 0;
};

}  // namespace treering::observe
