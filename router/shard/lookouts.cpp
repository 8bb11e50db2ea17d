#include "shard/lookouts.h"

#include "shard/probe.h"
#include "shard/sentinel.h"

namespace treering::shard {

struct Lookouts::Post {
  Post(net::Loop& loop, const Settings& settings, std::shared_ptr<Shard> watched)
      : shard(std::move(watched)), probe(loop, settings, shard) {}

  void stop() {
    probe.stop();
    stop_asking_sentinels();
  }
  void stop_asking_sentinels() {
    if (sentinels != nullptr) std::exchange(sentinels, nullptr)->stop();
  }

  const std::shared_ptr<Shard> shard;
  Probe probe;
  config::Shard configured;
  SentinelWatch* sentinels = nullptr;
};

void Lookouts::start(const Layout& layout, std::function<void()> done) {
  started_ = true;
  follow(layout, Latch(std::move(done)));
}

void Lookouts::follow(const Layout& layout) {
  if (started_) follow(layout, Latch());
}

void Lookouts::follow(const Layout& layout, const Latch& first_round) {
  if (running_.is_stopping()) return;
  std::map<const Shard*, std::shared_ptr<Post>> before = std::exchange(posts_, {});
  for (size_t i = 0; i < layout.shards.size(); ++i) {
    Shard& shard = *layout.shards[i];
    const config::Shard& wanted = layout.topology->shards()[i];
    auto known = before.extract(&shard);
    const std::shared_ptr<Post>& post = posts_[&shard] =
        known ? known.mapped() : std::make_shared<Post>(loop_, settings_, layout.shards[i]);
    // Until its sentinels have been asked, a shard's lack of an address is no fault.
    Latch then_probe;
    if (!known) then_probe = Latch([this, post, first_round] { watch(post, first_round); });

    if (wanted.sentinels != post->configured.sentinels || wanted.primary != post->configured.primary) {
      post->stop_asking_sentinels();
      if (!wanted.sentinels.empty()) ask_sentinels(post, wanted, then_probe);
    }
    post->configured = wanted;
    shard.can_move = !wanted.sentinels.empty();
    if (!shard.can_move && shard.address() != wanted.address) shard.move_to(wanted.address);
  }
  for (const auto& [shard, post] : before) post->stop();
}

Detached Lookouts::watch(std::shared_ptr<Post> post, Latch first_round) {
  const Running::Guard guard = running_.enter();
  Task<> probing = post->probe.run(std::move(first_round));
  co_await probing;
}

Detached Lookouts::ask_sentinels(std::shared_ptr<Post> post, config::Shard configured, Latch first_round) {
  const Running::Guard guard = running_.enter();
  SentinelWatch watch(loop_, settings_, configured, post->shard);
  post->sentinels = &watch;
  Task<> asking = watch.run(std::move(first_round));
  co_await asking;
}

void Lookouts::stop(std::function<void()> done) {
  const Running::Guard guard = running_.enter();
  running_.stop(std::move(done));
  for (const auto& [shard, post] : std::exchange(posts_, {})) post->stop();
}

}  // namespace treering::shard
