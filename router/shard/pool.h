#pragma once

#include <memory>
#include <optional>
#include <unordered_set>
#include <vector>

#include "base/histogram.h"
#include "shard/lane.h"

namespace treering::shard {

/// A lane for one user alone. If it is open, idle and not spent when it is let go, it is kept for the next.
class Borrowed {
 public:
  Borrowed() = default;
  explicit Borrowed(std::unique_ptr<Lane> lane);
  Borrowed(Borrowed&&) = default;
  Borrowed& operator=(Borrowed&& other) noexcept {
    pool_.swap(other.pool_);
    lane_.swap(other.lane_);
    return *this;
  }
  ~Borrowed();

  explicit operator bool() const { return lane_ != nullptr; }
  Lane& operator*() const { return *lane_; }
  Lane* operator->() const { return lane_.get(); }
  /// For a lane that carries state which its next user must not find.
  void discard() { lane_.reset(); }
  /// For a lane whose unanswered requests do not block and have no waiter.
  void give_back_busy();

 private:
  std::shared_ptr<Pool> pool_;
  std::unique_ptr<Lane> lane_;
};

/// One thread's connections to one shard. It must outlive them all; a shared one is kept by those that are borrowed or
/// observed.
class Pool final : public std::enable_shared_from_this<Pool>, private Shard::Listener {
 public:
  Pool(net::Loop& loop, const Settings& settings, std::shared_ptr<Shard> shard);
  ~Pool();

  /// The lane that all of the thread's clients in this mode share. It lasts as long as the pool.
  Lane& lane(Mode mode = {}) {
    for (const auto& lane : shared_) {
      if (lane->mode() == mode) return *lane;
    }
    return add_lane(mode);
  }
  /// Bytes of requests on the shared lanes that the shard has not taken yet.
  size_t backlog() const {
    size_t bytes = 0;
    for (const auto& lane : shared_) bytes += lane->backlog();
    return bytes;
  }
  Borrowed borrow(Mode mode);
  void close_spares() { spare_.clear(); }
  void close_lanes(std::string_view why);
  /// Closes every lane, and fails all later requests.
  void shut(std::string_view why);
  /// For a pool that is shut, and that its thread has let go. It lasts only for those who still hold it.
  void retire();
  bool is_retired() const { return is_retired_; }

  /// Neither down nor shut, so that a request which fails here has been refused.
  bool is_working() const { return !shard_->is_down() && !shut_because_ && reason_to_pause() == nullptr; }
  Shard& shard() const { return *shard_; }
  const std::shared_ptr<Shard>& shared_shard() const { return shard_; }
  net::Loop& loop() const { return loop_; }
  const Settings& settings() const { return settings_; }
  const Histogram& replies() const { return replies_; }
  uint64_t requests() const { return requests_; }

  // For its lanes.

  void enrol(Lane& lane) { all_.insert(&lane); }
  void withdraw(Lane& lane) { all_.erase(&lane); }
  /// Keeps a lane that was borrowed for the next user, or frees it.
  void take_back(std::unique_ptr<Lane> lane);
  void count_request() { ++requests_; }
  void count_reply(uint64_t microseconds, bool is_error) { replies_.add(microseconds, is_error); }
  const std::optional<std::string>& shut_because() const { return shut_because_; }
  /// The last failure to connect, while the shard is being left alone after it. Each pause is twice the one before.
  const Health* reason_to_pause() const;
  void failed_to_connect(const Health& why);
  void connected() { pause_ = connect_after_ = {}; }
  KillsUnderWay& kills_under_way() { return kills_; }

 private:
  Lane& add_lane(Mode mode);
  void on_news(const News& news) override;
  void take_news(const News& news);
  void trim_spares();
  /// Safe against lanes that come and go meanwhile.
  void for_each_lane(const std::function<void(Lane&)>& visit);

  net::Loop& loop_;
  const Settings& settings_;
  std::shared_ptr<Shard> shard_;
  uint64_t requests_ = 0;
  Histogram replies_;
  net::Time pause_{};
  net::Time connect_after_{};
  Health last_failure_;
  std::optional<std::string> shut_because_;
  bool is_retired_ = false;
  KillsUnderWay kills_;
  std::unordered_set<Lane*> all_;
  std::vector<std::unique_ptr<Lane>> shared_;
  std::vector<std::unique_ptr<Lane>> spare_;  ///< the one that has waited longest first
  size_t unneeded_spares_ = 0;                ///< how many have not been borrowed since the last trim
  net::Timer trim_;
  const std::shared_ptr<Pool*> alive_ = std::make_shared<Pool*>(this);
};

}  // namespace treering::shard
