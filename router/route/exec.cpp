// EXEC: the queued commands go to each shard that they need as one MULTI block.

#include <map>

#include "base/text.h"
#include "route/fanout.h"
#include "route/monitor.h"
#include "route/routes.h"

namespace treering::route {
namespace {

using command::Route;

/// A queued command, and where it will run.
struct Step {
  enum class Place : uint8_t {
    owner,    ///< the one shard of its keys
    any,      ///< any shard that the transaction uses
    several,  ///< the shards of its fanout
    router,   ///< here, after the blocks
    nowhere,  ///< its reply is known
  };

  Queued queued;
  std::vector<uint32_t> owners;
  uint32_t shard = no_shard;
  shard::Mode mode;
  Place place = Place::owner;
  Fanout fanout;
  std::vector<size_t> positions;  ///< of its replies within their blocks
  std::string reply;

  Request request(const Request& exec) const {
    return {exec.context, exec.session, *queued.spec, queued.command, queued.keys, owners, shard, mode};
  }
};

bool runs_in_router(const command::Spec& spec) {
  if (spec.route == Route::script) return !runs_script(spec) && spec.name != "script|load";
  if (spec.route == Route::pubsub) return spec.name.starts_with("pubsub");
  if (spec.route == Route::connection) return spec.name != "ping" && spec.name != "echo";
  return spec.route == Route::clients || spec.route == Route::info;
}

/// False if the command by itself would need to be atomic across shards.
bool place(Step& step, const Request& exec) {
  step.shard = locate(exec.context.pools.topology(), step.queued.command, step.queued.keys, step.owners);
  const Request request = step.request(exec);
  if (step.reply.empty()) step.reply = out_of_reach(request);
  if (!step.reply.empty()) {
    step.place = Step::Place::nowhere;
  } else if (runs_in_router(request.spec)) {
    step.place = Step::Place::router;
  } else if (request.spec.route == Route::broadcast) {
    step.place = Step::Place::several;
    step.fanout.copy_to_all(request);
  } else if (request.spans_shards()) {
    if (request.spec.route != Route::split && !request.is("xread")) return false;
    step.place = Step::Place::several;
    step.fanout.cut(request);
  } else {
    step.place = request.keys.empty() ? Step::Place::any : Step::Place::owner;
  }
  return true;
}

/// One shard's share of the transaction.
struct Share {
  shard::Lane* lane = nullptr;
  std::optional<shard::MultiExec> block;
  unsigned db = 0;
  unsigned highest_db = 0;
  std::vector<resp::Value> replies;

  size_t add(std::string_view frame, unsigned in_db) {
    select(in_db);
    return block->add(frame);
  }
  void select(unsigned wanted) {
    if (std::exchange(db, wanted) != wanted) block->add(resp::command("SELECT", wanted));
  }
  /// If the whole block failed, each of its commands has that error.
  std::string_view reply(size_t position) {
    return position < replies.size() ? replies[position].frame() : block->result();
  }
};

class Execution {
 public:
  explicit Execution(const Request& exec) : exec_(exec), batch_(exec.context.loop, exec.call) {
    for (Queued& queued : std::exchange(exec.session.transaction, {}).queued) steps_.push_back({std::move(queued)});
  }

  Task<std::string> run() {
    std::string error = co_await follow_selects();
    if (!error.empty()) co_return resp::discarded(resp::Value(error).text());
    if (!exec_.session.watch.moved && !plan()) co_return std::string(cross_shard_error());
    if (!is_watch_broken()) error = co_await confirm_databases();
    if (!error.empty()) co_return resp::discarded(resp::Value(error).text());
    if (is_watch_broken()) {
      show_to_monitors(exec_);
      co_return std::string(resp::nil_array(exec_.protocol()));
    }
    send();
    co_await batch_.all();
    for (auto& [shard, share] : shares_) {
      const resp::Value result(share.block->result());
      if (shares_.size() == 1 && !result.is_aggregate()) co_return std::string(result.frame());
      share.replies = result.elements();
    }
    std::string reply = resp::array(steps_.size());
    for (Step& step : steps_) {
      const Request request = step.request(exec_);
      if (step.place == Step::Place::router) step.reply = co_await flow_of(request.spec)(request);
      reply += reply_of(step, request);
    }
    co_return reply;
  }

 private:
  bool is_watch_broken() const {
    const Watch& watch = exec_.session.watch;
    return watch.moved || watch.lost || (watch.lane && !watch.lane->is_ready());
  }

  /// As in Redis, the commands after a SELECT of no database run in the one before. Returns any other error.
  Task<std::string> follow_selects() {
    shard::Mode mode = exec_.mode;
    for (Step& step : steps_) {
      step.mode = mode;
      if (step.queued.spec->name != "select") continue;
      const Request request = step.request(exec_);
      const shard::Answer verdict = co_await check_select(request);
      if (!verdict.is_error()) {
        mode.db = static_cast<unsigned>(parse_integer(request.command[1]).value_or(0));
      } else if (verdict.failed() || !verdict.value().is_error("ERR ")) {
        co_return verdict.frame;
      } else {
        step.reply = verdict.frame;
      }
    }
    co_return std::string();
  }

  /// A block goes on after a SELECT that fails, in the wrong database. So each server that will get one must first have
  /// accepted a connection to that database. Waits only in a transaction that has a SELECT or a WATCH.
  Task<std::string> confirm_databases() {
    if (exec_.session.watch.lane) {
      const std::string error = co_await align_watch(exec_.session);
      if (!error.empty()) co_return error;
    }
    const auto witness = [this](shard::Pool* pool) -> shard::Lane& {
      return pool->lane({shares_[pool].highest_db, exec_.protocol()});
    };
    const auto is_unconfirmed = [&](const auto& entry) {
      return entry.second.highest_db > exec_.mode.db && !entry.second.lane->shares_server_with(witness(entry.first));
    };
    if (is_watch_broken() || std::ranges::none_of(shares_, is_unconfirmed)) co_return std::string();
    shard::Batch batch(exec_.context.loop);
    for (const auto& [pool, share] : shares_) {
      batch.send(*share.lane, resp::command("ECHO", ""));
      batch.send(witness(pool), resp::command("ECHO", ""));
    }
    co_await batch.all();
    if (const auto failed = std::ranges::find_if(batch, &shard::Answer::failed); failed != batch.end())
      co_return failed->frame;
    for (auto& [pool, share] : shares_) {
      if (!exec_.session.watch.lane) use(*pool);
    }
    const auto lost = std::ranges::find_if(shares_, is_unconfirmed);
    co_return lost == shares_.end() ? std::string() : lost->first->shard().error("has just restarted; try again");
  }

  bool plan() {
    const shard::Pools& pools = exec_.context.pools;
    const shard::Borrowed& watching = exec_.session.watch.lane;
    bool needs_a_shard = false;
    pools_ = pools.all();
    for (Step& step : steps_) {
      if (!place(step, exec_)) return false;
      needs_a_shard = needs_a_shard || step.place == Step::Place::any;
      if (step.place == Step::Place::owner) use(pools[step.shard]);
      for (const Fanout::Part& part : step.fanout.parts()) use(pools[part.shard]);
    }
    if (watching) shares_[&watching->pool()].lane = &*watching;
    if (shares_.empty() && needs_a_shard) use(*pools.any());
    for (Step& step : steps_) {
      const auto needs = [&](Share& share) { share.highest_db = std::max(share.highest_db, step.mode.db); };
      if (step.place <= Step::Place::any) needs(share_of(step.shard));
      for (const Fanout::Part& part : step.fanout.parts()) needs(share_of(part.shard));
    }
    return shares_.size() <= 1 || (!watching && exec_.context.config.cross_shard == config::CrossShard::split);
  }

  void use(shard::Pool& pool) { shares_[&pool].lane = &pool.lane(exec_.mode); }

  Share& share_of(uint32_t shard) { return shard == no_shard ? shares_.begin()->second : shares_[pools_[shard]]; }

  void send() {
    for (const Step& step : steps_) {
      const Request request = step.request(exec_);
      if (request.spec.route == Route::script && step.place <= Step::Place::any)
        load_ahead(request, *share_of(step.shard).lane);
      if (request.spec.access == command::Access::write) note_write(request);
      show_to_monitors(request);
    }
    show_to_monitors(exec_);
    for (auto& [shard, share] : shares_) {
      share.block.emplace(batch_, *share.lane);
      share.db = exec_.mode.db;
    }
    for (Step& step : steps_) {
      if (step.place <= Step::Place::any)
        step.positions.push_back(share_of(step.shard).add(step.queued.command.frame, step.mode.db));
      for (const Fanout::Part& part : step.fanout.parts()) {
        step.positions.push_back(share_of(part.shard).add(part.command.view(), step.mode.db));
      }
    }
    for (auto& [shard, share] : shares_) {
      share.select(exec_.mode.db);  // other clients use the lane after this
      share.block->close();
    }
  }

  std::string reply_of(Step& step, const Request& request) {
    if (step.place == Step::Place::several) {
      size_t index = 0;
      for (Fanout::Part& part : step.fanout.parts())
        part.reply.append(share_of(part.shard).reply(step.positions[index++]));
      Buffer merged;
      step.fanout.merge(merged);
      return std::string(merged.view());
    }
    if (step.place > Step::Place::any) return step.reply;
    const std::string_view reply = share_of(step.shard).reply(step.positions[0]);
    return request.spec.route == Route::pubsub ? count_receivers(request, reply) : std::string(reply);
  }

  const Request& exec_;
  shard::Batch batch_;
  std::vector<shard::Pool*> pools_;
  std::vector<Step> steps_;
  std::map<shard::Pool*, Share> shares_;
};

Task<std::string> execute(const Request& request) {
  Execution execution(request);
  const bool watching = request.session.watch.lane || request.session.watch.lost;
  std::string reply = co_await execution.run();
  if (watching) discard_transaction(request.session);
  co_return reply;
}

}  // namespace

Outcome exec(const Request& request) {
  Session& session = request.session;
  if (session.transaction.refused) {
    discard_transaction(session);
    show_to_monitors(request);
    return answer(request, "-EXECABORT Transaction discarded because of previous errors.\r\n");
  }
  const std::vector<Queued>& queued = session.transaction.queued;
  const bool leaves_usual_lanes =
      session.watch.lane || session.watch.lost ||
      std::any_of(queued.begin(), queued.end(), [](const Queued& each) { return runs_in_router(*each.spec); });
  return leaves_usual_lanes ? run_alone(request, execute) : run_in_line(request, execute);
}

}  // namespace treering::route
