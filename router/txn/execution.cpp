#include "txn/execution.h"

#include <algorithm>
#include <map>

#include "base/text.h"
#include "exec/fanout.h"

namespace treering::txn {
namespace {

using Where = Plan::Where;
using exec::Fanout;

constexpr script::Scripts::Use at_once = script::Scripts::Use::at_once;

/// A queued command, and where it will run.
struct Step {
  const Queued* queued;
  std::vector<uint32_t> owners;
  Plan plan;
  shard::Mode mode;
  Fanout fanout;                  ///< empty unless it goes to several shards
  std::vector<std::string> frames;  ///< that stand for a script
  std::vector<size_t> positions;  ///< of its replies within their shares
  std::string reply;              ///< if no shard gives it

  Request request(const Request& exec) const {
    return {exec.session, exec.pools, *queued->spec, queued->command, plan, mode};
  }

  /// Whether it goes to one shard as it is. With no keys, that is any shard that the transaction uses.
  bool is_whole() const { return reply.empty() && (plan.where == Where::one_shard || plan.where == Where::any_shard); }

  /// False if the command by itself would need to be atomic across shards.
  bool place(const Request& exec) {
    plan = exec.replan(*queued->spec, queued->command, queued->keys, owners).plan;
    if (plan.where == Where::cross_shard || plan.where == Where::gather) return false;
    if (plan.where == Where::split || plan.where == Where::every_shard) fanout.cut(request(exec));
    if (reply.empty()) reply = objection_to(plan, queued->command);
    return true;
  }
};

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
  Execution(const Request& exec, Watch* watch, const Services& services)
      : exec_(exec),
        watch_(watch),
        watching_(watch != nullptr ? watch->lane() : nullptr),
        services_(services),
        batch_(exec.loop(), exec.call) {
    steps_.reserve(exec.queued.size());
    for (const Queued& queued : exec.queued) steps_.push_back({&queued});
  }

  Task<std::string> run() {
    std::string error = co_await follow_selects();
    if (!error.empty()) co_return resp::discarded(resp::Value(error).text());
    if (!(watch_ != nullptr && watch_->has_moved()) && !share_out()) co_return std::string(cross_shard_error());
    if (!is_watch_broken()) error = co_await confirm_databases();
    if (!error.empty()) co_return resp::discarded(resp::Value(error).text());
    if (is_watch_broken()) {
      services_.monitors.show(exec_);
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
      if (step.reply.empty() && step.plan.where == Where::router)
        step.reply = co_await services_.run_in_router(request);
      reply += reply_of(step, request);
    }
    co_return reply;
  }

 private:
  bool is_watch_broken() const { return watch_ != nullptr && watch_->is_broken(); }

  /// As in Redis, the commands after a SELECT of no database run in the one before. Returns any other error.
  Task<std::string> follow_selects() {
    shard::Mode mode = exec_.mode;
    for (Step& step : steps_) {
      step.mode = mode;
      if (!step.queued->spec->has(flag::selects_db)) continue;
      const Request request = step.request(exec_);
      const shard::Answer verdict = co_await services_.databases.check_select(request);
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
    if (watching_ != nullptr) {
      const std::string error = co_await watch_->align(exec_.session);
      if (!error.empty()) co_return error;
    }
    const auto witness = [this](shard::Pool* pool) -> shard::Lane& {
      return pool->lane({shares_[pool].highest_db, exec_.protocol()});
    };
    const auto is_unconfirmed = [&](const auto& entry) {
      return entry.second.highest_db > exec_.mode.db && !entry.second.lane->shares_server_with(witness(entry.first));
    };
    if (is_watch_broken() || std::ranges::none_of(shares_, is_unconfirmed)) co_return std::string();
    shard::Batch batch(exec_.loop());
    for (const auto& [pool, share] : shares_) {
      batch.send(*share.lane, resp::command("ECHO", ""));
      batch.send(witness(pool), resp::command("ECHO", ""));
    }
    co_await batch.all();
    if (const auto failed = std::ranges::find_if(batch, &shard::Answer::failed); failed != batch.end())
      co_return failed->frame;
    for (auto& [pool, share] : shares_) {
      if (watching_ == nullptr) use(*pool);
    }
    const auto lost = std::ranges::find_if(shares_, is_unconfirmed);
    co_return lost == shares_.end() ? std::string() : lost->first->shard().error("has just restarted; try again");
  }

  /// False if the transaction would need to be atomic across shards.
  bool share_out() {
    const shard::Pools& pools = exec_.pools;
    bool needs_a_shard = false;
    pools_ = pools.all();
    for (Step& step : steps_) {
      if (!step.place(exec_)) return false;
      needs_a_shard = needs_a_shard || (step.is_whole() && step.plan.where == Where::any_shard);
      if (step.is_whole() && step.plan.where == Where::one_shard) use(pools[step.plan.shard]);
      for (const Fanout::Part& part : step.fanout.parts()) use(pools[part.shard]);
    }
    if (watching_ != nullptr) shares_[&watching_->pool()].lane = watching_;
    if (shares_.empty() && needs_a_shard) use(*pools.any());
    for (Step& step : steps_) {
      const auto needs = [&](Share& share) { share.highest_db = std::max(share.highest_db, step.mode.db); };
      if (step.is_whole()) needs(share_of(step.plan.shard));
      for (const Fanout::Part& part : step.fanout.parts()) needs(share_of(part.shard));
    }
    return shares_.size() <= 1 || (watching_ == nullptr && services_.cross_shard == config::CrossShard::split);
  }

  void use(shard::Pool& pool) { shares_[&pool].lane = &pool.lane(exec_.mode); }

  Share& share_of(uint32_t shard) { return shard == no_shard ? shares_.begin()->second : shares_[pools_[shard]]; }

  void send() {
    for (Step& step : steps_) {
      const Request request = step.request(exec_);
      if (request.spec.route == command::Route::script && step.is_whole())
        step.frames = services_.scripts.frames_for(request, at_once, *share_of(step.plan.shard).lane);
      if (request.spec.writes()) services_.replica_wait.note_write(request);
      services_.monitors.show(request);
    }
    services_.monitors.show(exec_);
    for (auto& [shard, share] : shares_) {
      share.block.emplace(batch_, *share.lane);
      share.db = exec_.mode.db;
    }
    for (Step& step : steps_) {
      if (step.is_whole()) {
        Share& share = share_of(step.plan.shard);
        if (step.frames.empty()) step.positions.push_back(share.add(step.queued->command.frame, step.mode.db));
        for (const std::string& frame : step.frames) step.positions.push_back(share.add(frame, step.mode.db));
        if (step.queued->spec->has(flag::can_garble)) share.block->frame_with_echo();
      }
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
    if (!step.fanout.parts().empty()) {
      size_t index = 0;
      for (Fanout::Part& part : step.fanout.parts())
        part.reply.append(share_of(part.shard).reply(step.positions[index++]));
      Buffer merged;
      step.fanout.merge(merged);
      return std::string(merged.view());
    }
    if (!step.is_whole()) return step.reply;
    if (!step.frames.empty()) {
      std::vector<resp::Value> replies;
      for (const size_t at : step.positions) replies.emplace_back(share_of(step.plan.shard).reply(at));
      return services_.scripts.result_of(request, at_once, replies).reply;
    }
    const std::string_view reply = share_of(step.plan.shard).reply(step.positions[0]);
    return request.spec.has(flag::publishes) && !resp::Value(reply).is_error()
               ? services_.publisher.count_receivers(request)
               : std::string(reply);
  }

  const Request& exec_;
  Watch* const watch_;
  shard::Lane* const watching_;
  const Services& services_;
  shard::Batch batch_;
  std::vector<shard::Pool*> pools_;
  std::vector<Step> steps_;
  std::map<shard::Pool*, Share> shares_;
};

}  // namespace

Task<std::string> execute(const Request& exec, Watch* watch, const Services& services) {
  Execution execution(exec, watch, services);
  co_return co_await execution.run();
}

}  // namespace treering::txn
