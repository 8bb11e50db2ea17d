#include "pubsub/hub.h"

#include "pubsub/circuit.h"

namespace treering::pubsub {

Hub::Hub(Workers<Hub>& workers, net::Loop& loop, const shard::Pools& pools, Audience& audience,
         Broadcaster& broadcaster)
    : workers_(workers), loop_(loop) {
  workers.push_back(this);
  for (auto& circuit : circuits_) circuit = std::make_unique<Circuit>(loop, pools, audience, broadcaster);
}

Hub::~Hub() = default;

Circuit& Hub::choose(Topic kind, std::string_view name) {
  Circuit* best = circuits_.front().get();
  for (const auto& circuit : circuits_) {
    if (circuit->has(kind, name)) return *circuit;
    if (circuit->size() < best->size()) best = circuit.get();
  }
  return *best;
}

Circuit& Hub::replace(Circuit& shut_out) {
  const auto found = std::ranges::find_if(circuits_, [](const auto& circuit) { return circuit->is_connected(); });
  return found == circuits_.end() ? shut_out : **found;
}

void Hub::follow_shards() {
  for (const auto& circuit : circuits_) circuit->follow_shards();
}

Task<> Hub::confirm_newest() {
  for (const auto& circuit : circuits_) co_await circuit->confirm_newest();
}

Task<std::string> Hub::restore_on(const shard::Shard& shard, std::string run_id) {
  std::string error;
  for (Hub* worker : workers_) {
    co_await worker->loop_.enter();
    for (const auto& circuit : worker->circuits_) {
      if (error.empty()) error = co_await circuit->restore_on(shard, run_id);
    }
    if (!error.empty()) break;
  }
  co_await loop_.enter();
  co_return error;
}

uint64_t Hub::closed_subscribers() const {
  uint64_t count = 0;
  for (const auto& circuit : circuits_) count += circuit->closed_subscribers();
  return count;
}

}  // namespace treering::pubsub
