#include "txn/watch.h"

#include <algorithm>

#include "shard/batch.h"

namespace treering::txn {

Task<std::string> Watch::add(const Request& request) {
  shard::Pool& pool = request.pools[request.plan.shard];
  if (moved_) co_return std::string(resp::ok);
  for (const uint32_t at : request.plan.keys) {
    constexpr size_t node_bytes = 80;
    if (keys_.emplace(request.command[at]).second) bytes += node_bytes + request.command[at].size();
  }
  if (!lane_) {
    lane_ = pool.borrow(request.mode);
    mode_ = request.mode;
    request.session.set(Condition::watching, true);
  } else if (&lane_->pool() != &pool) {
    lost_ = true;
    co_return std::string(cross_shard_error());
  } else if (!lane_->is_ready()) {
    lost_ = true;
    mode_ = lane_->mode();
  }
  std::string reply = co_await align(request.session);
  if (!reply.empty()) co_return reply;
  const shard::Answer answer = co_await shard::ask(*lane_, std::string(request.command.frame));
  lost_ = lost_ || answer.is_error();
  co_return answer.frame;
}

Task<std::string> Watch::align(const Session& session) {
  shard::Lane& lane = *lane_;
  shard::Batch batch(session.loop);
  if (mode_.protocol != session.mode.protocol)
    batch.send(lane, resp::command("HELLO", static_cast<int>(session.mode.protocol)));
  if (mode_.db != session.mode.db) batch.send(lane, resp::command("SELECT", session.mode.db));
  co_await batch.all();
  const shard::Answer* error = batch.first_error();
  if (error == nullptr && (batch.size() == 0 || lane.is_ready())) {
    mode_ = session.mode;
    co_return std::string();
  }
  const std::string why = error != nullptr
                              ? "refuses the client's database or protocol: " + std::string(error->value().text())
                              : "was lost";
  lane.close(why);
  lost_ = true;
  co_return error != nullptr && error->failed() ? error->frame : lane.pool().shard().error(why);
}

void Watch::note_moves(const topology::Topology& topology) {
  moved_ = moved_ || std::ranges::any_of(keys_, [&](const std::string& key) { return topology.path(key).moves(); });
}

void Watch::end() {
  if (!lane_) return;
  if (!lane_->is_ready() || mode_ != lane_->mode()) return lane_.discard();
  lane_->send(resp::command("UNWATCH"), nullptr);
  lane_->expect(shard::Lane::Expect::ok);
  lane_.give_back_busy();
}

}  // namespace treering::txn
