#include "shard/sentinel.h"

#include <fmt/core.h>

#include "shard/batch.h"

namespace treering::shard {
namespace {

constexpr net::Time asking_period{200};
constexpr net::Time asking_patience{500};
constexpr net::Time unwatched_after{2000};
constexpr Mode sentinel_mode{.bare = true};

}  // namespace

SentinelWatch::SentinelWatch(net::Loop& loop, Settings settings, const config::Shard& configured,
                             std::shared_ptr<Shard> shard)
    : loop_(loop),
      settings_(std::move(settings)),
      shards_backend_(settings_.backend),
      own_backend_(std::make_shared<Guarded<config::Backend>>()),
      primary_(configured.primary),
      shard_(std::move(shard)),
      pause_(loop),
      answered_at_(loop.now()) {
  settings_.backend = own_backend_;
  settings_.is_for_sentinels = true;
  for (const net::Address& address : configured.sentinels) {
    sentinels_.emplace_back(loop, settings_, std::make_shared<Shard>(shard_->name(), address, "a sentinel of shard"));
  }
}

Task<> SentinelWatch::run(Latch first_round) {
  while (!stopping_) {
    co_await ask();
    first_round.reset();
    if (!stopping_) co_await pause_.within(asking_period).wait();
  }
}

void SentinelWatch::stop() {
  stopping_ = true;
  shard_->set_warning(Shard::Concern::sentinels, "");
  for (Pool& sentinel : sentinels_) sentinel.shut("is out of reach: the router is stopping");
  pause_.notify();
}

/// A sentinel that was cut off may still name the old primary, so the answer with the highest epoch counts.
Task<> SentinelWatch::ask() {
  config::Backend backend = shards_backend_->get();
  backend.logins.clear();
  backend.username = backend.sentinel_username;
  backend.password = backend.sentinel_password;
  own_backend_->set(backend);

  Batch batch(loop_);
  std::vector<Pool*> asked;
  for (Pool& sentinel : sentinels_) {
    Lane& lane = sentinel.lane(sentinel_mode);
    if (!lane.is_idle()) continue;  // silent since an earlier round
    asked.push_back(&sentinel);
    batch.send(lane, resp::command("SENTINEL", "MASTER", primary_));
    batch.send(lane, resp::command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", primary_));
  }
  co_await batch.all_within(asking_patience);
  if (stopping_) co_return;

  std::optional<net::Address> best;
  int64_t best_epoch = -1;
  size_t answers = 0;
  std::string problem = "no sentinel answers";
  for (size_t i = 0; i < asked.size(); ++i) {
    const Answer& state = batch[2 * i];
    const resp::Value where = batch[2 * i + 1].value();
    if (!state.failed()) asked[i]->shard().report({});
    if (asked[i]->shard().fault() == Fault::refuses_connections)
      problem = "a sentinel " + asked[i]->shard().health().why;
    if (state.value().is_error("NOAUTH")) {
      problem = "a sentinel needs a password; set sentinel_password under [backend]";
    } else if (!state.failed() && state.is_error()) {
      problem = fmt::format("a sentinel answers: {}", state.value().text());
    }
    const int64_t epoch = state.value().find("config-epoch").integer().value_or(-1);
    const int64_t port = where[1].integer().value_or(0);
    if (port < 1 || port > UINT16_MAX) continue;
    ++answers;
    if (epoch <= best_epoch) continue;
    best_epoch = epoch;
    best = net::Address{std::string(where[0].text()), static_cast<uint16_t>(port), {}};
  }
  // Sentinels that have been set up afresh count from zero again. They are believed when no other can know better,
  // or when most answer and the known primary is down. A few that are cut off with the old primary are not.
  const bool enough = answers == sentinels_.size() || (2 * answers > sentinels_.size() && shard_->is_down());
  if (answers > 0) shard_->note_watch(loop_.now(), loop_.now() + asking_period);
  if (best && (best_epoch > config_epoch_ || enough)) {
    config_epoch_ = best_epoch;
    if (*best != shard_->address()) shard_->move_to(*best);
  }
  if (answers > 0) answered_at_ = loop_.now();
  if (!shard_->has_address())
    co_return shard_->report({Fault::unreachable, fmt::format("has no known primary \"{}\": {}", primary_, problem)});
  const bool is_unwatched = loop_.now() > answered_at_ + unwatched_after;
  shard_->set_warning(Shard::Concern::sentinels, is_unwatched ? "would not be followed in a failover: " + problem : "");
}

}  // namespace treering::shard
