#include "txn/watch.h"

#include <algorithm>
#include <map>

#include "shard/batch.h"
#include "topology/topology.h"

namespace treering::txn {

Watch::Post& Watch::post_on(shard::Pool& pool, shard::Mode mode) {
  const auto found = std::ranges::find(posts_, &pool, [](const Post& post) { return &post.lane->pool(); });
  if (found == posts_.end()) {
    watched_.pools.push_back(&pool);
    posts_.push_back({pool.borrow(mode), mode});
    return posts_.back();
  }
  if (!found->lane->is_ready()) {
    lost_ = true;
    found->mode = found->lane->mode();
  }
  return *found;
}

Task<std::string> Watch::add(const Request& request, bool may_span) {
  if (moved_) co_return std::string(resp::ok);
  std::map<shard::Pool*, std::vector<std::string_view>> commands;
  for (size_t i = 0; i < request.plan.keys.size(); ++i) {
    std::vector<std::string_view>& words = commands[&request.pools[request.plan.owners[i]]];
    if (words.empty()) words.push_back(request.command[0]);
    words.push_back(request.command[request.plan.keys[i]]);
  }
  if (!may_span && (commands.size() > 1 || (!posts_.empty() && !commands.contains(watched_.pools.front())))) {
    lost_ = true;
    KeysApart keys;
    keys.add(request.plan, request.command);
    for (const std::string& key : watched_.keys) keys.add(key, request.pools.topology().owner(key));
    co_return keys.error();
  }
  for (const uint32_t at : request.plan.keys) {
    constexpr size_t node_bytes = 80;
    if (watched_.keys.emplace(request.command[at]).second) bytes += node_bytes + request.command[at].size();
  }
  request.session.set(Condition::watching, true);
  std::vector<shard::Lane*> lanes;
  lanes.reserve(commands.size());
  for (const auto& [pool, words] : commands) lanes.push_back(&*post_on(*pool, request.mode).lane);
  const std::string reply = co_await align(request.session);
  if (!reply.empty()) co_return reply;
  shard::Batch batch(request.loop());
  for (const auto& [pool, words] : commands) batch.send(*lanes[batch.size()], resp::bulks(words));
  co_await batch.all();
  const shard::Answer* error = batch.first_error();
  lost_ = lost_ || error != nullptr;
  co_return error != nullptr ? error->frame : batch[0].frame;
}

Task<std::string> Watch::align(const Session& session) {
  for (Post& post : posts_) {
    shard::Lane& lane = *post.lane;
    if (post.mode == session.mode) continue;
    // It would connect again, and watch nothing.
    lost_ = lost_ || !lane.is_ready();
    shard::Batch batch(session.loop);
    if (post.mode.protocol != session.mode.protocol)
      batch.send(lane, resp::command("HELLO", static_cast<int>(session.mode.protocol)));
    if (post.mode.db != session.mode.db) batch.send(lane, resp::command("SELECT", session.mode.db));
    co_await batch.all();
    const shard::Answer* error = batch.first_error();
    if (error == nullptr && lane.is_ready()) {
      post.mode = session.mode;
      continue;
    }
    const std::string why = error != nullptr
                                ? "refuses the client's database or protocol: " + std::string(error->value().text())
                                : "was lost";
    lane.close(why);
    lost_ = true;
    co_return error != nullptr && error->failed() ? error->frame : lane.pool().shard().error(why);
  }
  co_return std::string();
}

Task<> Watch::check(net::Loop& loop) {
  if (is_broken()) co_return;
  shard::Batch batch(loop);
  std::vector<shard::MultiExec> blocks;
  for (Post& post : posts_) blocks.emplace_back(batch, *post.lane).close();
  co_await batch.all();
  lost_ = lost_ || std::ranges::any_of(blocks, [](shard::MultiExec& block) { return block.result() != "*0\r\n"; });
}

bool Watch::is_broken() const {
  return moved_ || lost_ || std::ranges::any_of(posts_, [](const Post& post) { return !post.lane->is_ready(); });
}

void Watch::note_moves(const topology::Topology& topology) {
  const auto moves = [&](const std::string& key) { return topology.path(key).moves(); };
  moved_ = moved_ || std::ranges::any_of(watched_.keys, moves);
}

void Watch::end() {
  for (auto& [lane, mode] : posts_) {
    if (!lane->is_ready() || mode != lane->mode()) {
      lane.discard();
      continue;
    }
    lane->send(resp::command("UNWATCH"), nullptr);
    lane->expect(shard::Lane::Expect::ok);
    lane.give_back_busy();
  }
}

}  // namespace treering::txn
