#include "route/context.h"

#include "base/text.h"
#include "command/table.h"
#include "hot/hot_keys.h"
#include "route/audience.h"
#include "route/broadcaster.h"
#include "route/budget.h"
#include "route/copy_read.h"
#include "route/hub.h"
#include "route/learned.h"
#include "route/script_cache.h"
#include "route/slowlog.h"
#include "route/split.h"
#include "route/stats.h"

namespace treering::route {
namespace {

constexpr size_t recycled_calls = 8192;
constexpr size_t recycled_splits = 1024;

}  // namespace

Shared::Shared(config::Config settings)
    : config(std::move(settings)),
      backend(std::make_shared<Guarded<config::Backend>>(config.backend)),
      run_id(random_hex(40)),
      started_at(net::Loop::clock()),
      slowlog(std::make_unique<Slowlog>()),
      scripts(std::make_unique<ScriptCache>()),
      audience(std::make_unique<Audience>()),
      versions(std::make_unique<hot::Versions>()) {}

Shared::~Shared() = default;

Context::Context(Shared& router, net::Loop& own_loop, const shard::Settings& settings, shard::Layout layout)
    : shared(router),
      config(router.config),
      loop(own_loop),
      pools(loop, settings, std::move(layout)),
      budget(std::make_unique<Budget>(*this)),
      broadcaster(std::make_unique<Broadcaster>()),
      hub(std::make_unique<Hub>(*this)),
      learned(std::make_unique<Learned>()),
      hot(config.hot.enabled ? std::make_unique<hot::HotKeys>(config, loop, pools, *shared.versions) : nullptr),
      copy_reads(std::make_unique<CopyReads>(*this)),
      stats(std::make_unique<Stats>(*this)),
      random(std::random_device()()),
      calls(recycled_calls),
      splits(recycled_splits) {
  counters.by_command.resize(1 + command::table().size());
  counters.first_spec = command::table().data();
}

Context::~Context() = default;

Task<> visit_workers(Context& home, const std::function<void(Context&)>& visit) {
  for (Context* worker : home.shared.workers) {
    if (worker == &home) continue;
    co_await worker->loop.enter();
    visit(*worker);
  }
  if (home.shared.workers.size() > 1) co_await home.loop.enter();
  visit(home);
}

}  // namespace treering::route
