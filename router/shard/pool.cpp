#include "shard/pool.h"

#include <algorithm>

namespace treering::shard {
namespace {

constexpr net::Time first_pause{10};
constexpr net::Time longest_pause{320};
constexpr size_t most_spare_lanes = 32;

}  // namespace

Borrowed::~Borrowed() {
  if (lane_ && lane_->is_idle()) give_back_busy();
}

void Borrowed::give_back_busy() {
  Pool& pool = lane_->pool();
  pool.take_back(std::move(lane_));
}

Pool::Pool(net::Loop& loop, const Settings& settings, std::shared_ptr<Shard> shard)
    : loop_(loop), settings_(settings), shard_(std::move(shard)) {
  if (!shard_->can_move()) return;
  // The old primary may still be up, and would take writes that are then lost.
  shard_->on_move([this] {
    loop_.post([this] {
      if (is_shut()) return;
      pause_ = connect_after_ = {};
      close_lanes("has a new primary");
    });
  });
}

Pool::~Pool() = default;

Lane& Pool::add_lane(Mode mode) {
  return *shared_.emplace_back(std::make_unique<Lane>(*this, mode));
}

Borrowed Pool::borrow(Mode mode) {
  const auto found =
      std::find_if(spare_.rbegin(), spare_.rend(), [mode](const auto& lane) { return lane->mode() == mode; });
  if (found == spare_.rend()) return Borrowed(std::make_unique<Lane>(*this, mode));
  Borrowed borrowed(std::move(*found));
  spare_.erase(std::next(found).base());
  return borrowed;
}

void Pool::take_back(std::unique_ptr<Lane> lane) {
  if (!lane->is_ready()) return;
  lane->allow({});
  if (spare_.size() == most_spare_lanes) spare_.erase(spare_.begin());
  spare_.push_back(std::move(lane));
}

void Pool::shut(std::string_view why) {
  connect_after_ = net::Time::max();
  last_failure_ = why;
  close_lanes(why);
}

void Pool::empty() {
  emptied_ = true;
  shared_ = decltype(shared_)();
  spare_ = decltype(spare_)();
  all_.rehash(0);
}

void Pool::close_lanes(std::string_view why) {
  for (Lane* lane : std::vector(all_.begin(), all_.end())) {
    if (all_.contains(lane)) lane->close(why);
  }
}

const std::string* Pool::reason_not_to_connect() const {
  return loop_.now() < connect_after_ ? &last_failure_ : nullptr;
}

void Pool::failed_to_connect(const std::string& why) {
  if (reason_not_to_connect() != nullptr) return;
  pause_ = std::clamp(2 * pause_, first_pause, longest_pause);
  connect_after_ = loop_.now() + pause_;
  last_failure_ = why;
}

void Pool::connected(std::string_view version) {
  pause_ = connect_after_ = {};
  shard_->mark_up(version);
}

}  // namespace treering::shard
