#pragma once

#include <atomic>
#include <functional>
#include <map>
#include <memory>
#include <random>
#include <unordered_set>

#include "base/recycler.h"
#include "base/task.h"
#include "config/config.h"
#include "resp/request_framer.h"
#include "route/session.h"
#include "shard/pools.h"

namespace treering::hot {
class HotKeys;
class Versions;
}  // namespace treering::hot

namespace treering::reshard {
class Mover;
}

namespace treering::route {

class Audience;
class Broadcaster;
class Budget;
class CopyReads;
class Hub;
class Learned;
class ScriptCache;
class Slowlog;
class Split;
class Stats;
struct Request;

/// The names of scratch keys and of the router's own channels start with this.
constexpr std::string_view own_prefix = "__treering__:";

/// What the workers of one router share. All of it is constant or safe for threads.
struct Shared {
  explicit Shared(config::Config settings);
  ~Shared();

  const config::Config config;  ///< as at the start
  const std::shared_ptr<Guarded<config::Backend>> backend;
  const std::string run_id;
  const net::Time started_at;
  uint16_t port = 0;
  std::vector<Context*> workers;
  std::function<Task<std::string>(const Request&)> ring_command;
  std::atomic<size_t> monitors = 0;
  std::atomic<size_t> clients = 0;
  std::atomic<uint64_t> refused_clients = 0;
  std::atomic<size_t> memory_held = 0;  ///< as the workers' budgets last told it
  const std::unique_ptr<Slowlog> slowlog;
  const std::unique_ptr<ScriptCache> scripts;
  const std::unique_ptr<Audience> audience;
  const std::unique_ptr<hot::Versions> versions;
};

struct Counters {
  uint64_t connections = 0;
  uint64_t commands = 0;
  uint64_t copy_reads = 0;
  uint64_t memory_reads = 0;
  uint64_t closed_for_memory = 0;
  uint64_t closed_strangers = 0;
  uint64_t closed_subscribers = 0;
  std::vector<Histogram> by_command;  ///< for any that the table lacks, and then in its order
  const command::Spec* first_spec = nullptr;
  uint64_t slow_at = 0;
};

/// All that one worker's routes use. Only that worker's thread touches it.
struct Context {
  Context(Shared& router, net::Loop& own_loop, const shard::Settings& settings, shard::Layout layout);
  ~Context();

  Shared& shared;
  config::Config config;  ///< as last reloaded
  net::Loop& loop;
  shard::Pools pools;
  const std::unique_ptr<Budget> budget;
  const std::unique_ptr<Broadcaster> broadcaster;
  const std::unique_ptr<Hub> hub;
  const std::unique_ptr<Learned> learned;
  const std::unique_ptr<hot::HotKeys> hot;  ///< null when hot keys are off
  const std::unique_ptr<CopyReads> copy_reads;
  std::shared_ptr<reshard::Mover> mover;    ///< null while the ring is stable
  std::unordered_set<std::string> arrived;  ///< some of the keys that are known to have left their source
  uint64_t last_position = 0;
  std::vector<Session*> monitors;
  unsigned highest_db = 0;  ///< that a shard is known to have
  Counters counters;
  const std::unique_ptr<Stats> stats;
  std::mt19937_64 random;

  // Reused for each request, so that forwarding allocates nothing.
  Recycler<Call> calls;
  Recycler<Split> splits;
  resp::Framed framed;
  command::Positions keys;
  std::vector<uint32_t> owners;

  std::map<uint64_t, std::unique_ptr<Session>> sessions;
  std::function<void()> on_session_end;
  bool stopping = false;
};

/// Calls `visit` on each worker's thread in turn, and comes back to this one.
Task<> visit_workers(Context& home, const std::function<void(Context&)>& visit);

}  // namespace treering::route
