#include "shard/pool.h"

#include <algorithm>

namespace treering::shard {
namespace {

constexpr net::Time first_pause{10};
constexpr net::Time longest_pause{320};
constexpr size_t lasting_spares = 32;
constexpr net::Time between_trims{5000};

}  // namespace

Borrowed::Borrowed(std::unique_ptr<Lane> lane) : pool_(lane->pool().shared_from_this()), lane_(std::move(lane)) {}

Borrowed::~Borrowed() {
  if (lane_ && lane_->is_idle()) give_back_busy();
}

void Borrowed::give_back_busy() {
  pool_->take_back(std::move(lane_));
}

Pool::Pool(net::Loop& loop, const Settings& settings, std::shared_ptr<Shard> shard)
    : loop_(loop), settings_(settings), shard_(std::move(shard)), trim_(loop, [this] { trim_spares(); }) {
  shard_->listen(*this);
}

Pool::~Pool() {
  shard_->stop_listening(*this);
  // Their requests fail as they go, and the waiters must find the pool whole.
  while (!shared_.empty()) std::exchange(shared_, {});
}

void Pool::on_news(const News& news) {
  loop_.post([alive = std::weak_ptr(alive_), news] {
    if (const std::shared_ptr<Pool*> pool = alive.lock()) (*pool)->take_news(news);
  });
}

/// An old primary may still be up, and would take writes that are then lost.
void Pool::take_news(const News& news) {
  if (shut_because_) return;
  if (news.kind == News::Kind::busy) return for_each_lane([](Lane& lane) { lane.review(); });
  connected();
  if (news.kind == News::Kind::close_all) return for_each_lane([&news](Lane& lane) { lane.supersede(news.text); });
  for_each_lane([&news](Lane& lane) {
    const bool is_elsewhere = news.text.empty() || lane.identity().run_id != news.text;
    if (lane.is_ready() && is_elsewhere && !lane.mode().probe && !lane.mode().bare) lane.supersede("has a new primary");
  });
}

Lane& Pool::add_lane(Mode mode) {
  return *shared_.emplace_back(std::make_unique<Lane>(*this, mode, Lane::Use::shared));
}

Borrowed Pool::borrow(Mode mode) {
  const auto found =
      std::find_if(spare_.rbegin(), spare_.rend(), [mode](const auto& lane) { return lane->mode() == mode; });
  if (found == spare_.rend()) return Borrowed(std::make_unique<Lane>(*this, mode, Lane::Use::borrowed));
  Borrowed borrowed(std::move(*found));
  spare_.erase(std::next(found).base());
  unneeded_spares_ = std::min(unneeded_spares_, spare_.size());
  return borrowed;
}

void Pool::take_back(std::unique_ptr<Lane> lane) {
  if (!lane->is_ready() || lane->is_spent()) return;
  if (!spare_.empty() && !settings_.descriptors->has_room_for_spares()) return;
  lane->allow({});
  spare_.push_back(std::move(lane));
  if (spare_.size() <= lasting_spares || trim_.running()) return;
  unneeded_spares_ = 0;
  trim_.start(between_trims);
}

/// As many are kept as were in use lately, so that workers which block again and again open no new connections.
void Pool::trim_spares() {
  const size_t surplus = spare_.size() - std::min(spare_.size(), lasting_spares);
  spare_.erase(spare_.begin(), spare_.begin() + static_cast<ptrdiff_t>(std::min(surplus, unneeded_spares_)));
  unneeded_spares_ = spare_.size();
  if (spare_.size() > lasting_spares) trim_.start(between_trims);
}

void Pool::shut(std::string_view why) {
  shut_because_ = why;
  close_lanes(why);
}

void Pool::retire() {
  is_retired_ = true;
  spare_ = decltype(spare_)();
  all_.rehash(0);
}

void Pool::close_lanes(std::string_view why) {
  for_each_lane([why](Lane& lane) { lane.close(why); });
}

void Pool::for_each_lane(const std::function<void(Lane&)>& visit) {
  for (Lane* lane : std::vector(all_.begin(), all_.end())) {
    if (all_.contains(lane)) visit(*lane);
  }
}

const Health* Pool::reason_to_pause() const {
  // Whoever has found the fault gone has ended the pause too.
  const bool pauses = loop_.now() < connect_after_ && shard_->fault() >= Fault::busy;
  return pauses ? &last_failure_ : nullptr;
}

void Pool::failed_to_connect(const Health& why) {
  if (reason_to_pause() != nullptr) return;
  pause_ = std::clamp(2 * pause_, first_pause, longest_pause);
  connect_after_ = loop_.now() + pause_;
  last_failure_ = why;
}

}  // namespace treering::shard
