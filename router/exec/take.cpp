#include "exec/take.h"

#include <map>

namespace treering::exec {
namespace {

/// Counts a large reply against its client's memory. It keeps the reply of a client that has gone, which the call
/// would drop, since the elements in it must go back.
class Keeper final : public shard::Waiter {
 public:
  explicit Keeper(Call& call) : call_(call) {}
  void on_reply(uint32_t, std::string_view) override {}
  bool on_arriving(size_t bytes) override {
    call_.on_arriving(bytes);
    return true;
  }

 private:
  Call& call_;
};

/// Inside MULTI, a blocking command answers at once. The shard checks its words, and gives the reply its form.
Task<shard::Answer> ask_in_multi(shard::Lane& lane, std::string frame, Keeper& keeper) {
  shard::Batch batch(lane.pool().loop(), &keeper);
  shard::MultiExec block(batch, lane);
  block.add(frame);
  block.close();
  co_await batch.all();
  shard::Answer& exec = batch[batch.size() - 1];
  if (exec.failed()) co_return std::move(exec);
  if (!exec.is_error()) co_return shard::Answer{std::string(exec.value()[0].frame()), exec.kind};
  shard::Answer refusal = *block.refusal();
  if (refusal.value().is_error(resp::discarded_because))
    refusal.frame = resp::error(refusal.value().text().substr(resp::discarded_because.size()));
  co_return refusal;
}

/// Pops from the first that has something of some keys on one shard.
Task<shard::Answer> pop_on(shard::Pool& pool, const Request& request, const Pop& pop, std::span<const size_t> indices) {
  shard::Lane& lane = pool.lane(request.mode);
  // A shard that has stalled would run the pop when it goes on, and by then no one might be waiting for the element.
  constexpr net::Time lately{2};
  if (pool.shard().heard_at() + lately < request.loop().now()) {
    shard::Answer sign = co_await shard::ask(lane, resp::command("PING"));
    if (sign.failed()) co_return shard::Answer{std::move(sign.frame), shard::Answer::Kind::not_sent};
  }
  Keeper keeper(*request.call);
  if (!pop.blocks()) co_return co_await shard::ask(lane, pop.on_keys(indices), &keeper);
  shard::Answer answer = co_await ask_in_multi(lane, pop.on_keys(indices), keeper);
  if (!answer.value().is_error("OOM ")) co_return answer;

  // A full shard refuses whatever is inside MULTI, and popping is the way to make room there.
  if (!pop.timeout_error().empty()) co_return shard::Answer{std::string(pop.timeout_error()), answer.kind};
  for (const size_t index : indices) {
    answer = co_await shard::ask(lane, pop.without_blocking(index), &keeper);
    answer.frame = pop.reply_from(index, answer.value());
    if (!answer.value().is_nil()) break;
  }
  co_return answer;
}

Catch catch_of(shard::Answer& answer, shard::Pool* pool) {
  shard::Pool* source = answer.is_error() ? nullptr : pool;
  return {std::move(answer.frame), source};
}

/// Asks each shard at once whether any of its keys exists, so that empty keys cost one round trip in all.
class Survey {
 public:
  /// It leaves out the keys before `first`.
  Survey(const Request& request, const Pop& pop, std::span<shard::Pool* const> pools, size_t first) {
    std::map<shard::Pool*, std::vector<std::string_view>> words;
    for (size_t i = first; i < pools.size(); ++i)
      words.try_emplace(pools[i], 1, "EXISTS").first->second.push_back(pop.key(i));
    for (const auto& [pool, command] : words)
      batches_.try_emplace(pool, request.loop()).first->second.send(pool->lane(request.mode), resp::bulks(command));
  }

  /// Each shard has a batch of its own, so that a silent one delays no key that comes before its own.
  shard::Batch& of(shard::Pool* pool) { return batches_.at(pool); }
  /// False if the answer has not come yet.
  bool found_none(shard::Pool* pool) { return of(pool)[0].frame == ":0\r\n"; }

 private:
  std::map<shard::Pool*, shard::Batch> batches_;
};

}  // namespace

Task<Catch> take_first(const Request& request, const Pop& pop) {
  std::vector<shard::Pool*> pools;
  for (size_t i = 0; i < pop.size(); ++i) pools.push_back(&request.pools[request.plan.owners[i]]);

  // The first keys are tried unasked. That serves a busy queue in one round trip, and has a shard check the words.
  std::vector<size_t> run;
  size_t next = 0;
  while (next < pools.size() && pools[next] == pools[0]) run.push_back(next++);
  Survey survey(request, pop, pools, next);

  while (!run.empty()) {
    shard::Answer answer = co_await pop_on(*pools[run[0]], request, pop, run);
    if (!answer.value().is_nil()) co_return catch_of(answer, pools[run[0]]);

    for (run.clear(); next < pools.size(); ++next) {
      shard::Pool* pool = pools[next];
      shard::Batch& asked = survey.of(pool);
      if (run.empty()) co_await asked.all();
      if (survey.found_none(pool)) continue;
      if (!run.empty() && pool != pools[run[0]]) break;
      if (asked[0].failed()) co_return Catch{asked[0].frame};
      run.push_back(next);
    }
  }
  co_return Catch();
}

Task<Catch> take_again(const Request& request, const Pop& pop, std::span<const size_t> indices) {
  std::vector<shard::Pool*> pools;
  for (const size_t index : indices) pools.push_back(&request.pools[request.pools.topology().owner(pop.key(index))]);
  for (size_t i = 0; i < indices.size(); ++i) {
    shard::Answer answer = co_await pop_on(*pools[i], request, pop, indices.subspan(i, 1));
    const resp::Value reply = answer.value();
    if (!reply.is_nil() && !reply.is_error("WRONGTYPE") && !is_passing_trouble(answer, *pools[i]))
      co_return catch_of(answer, pools[i]);
  }
  co_return Catch();
}

}  // namespace treering::exec
