#include "route/hub.h"

#include "route/circuit.h"

namespace treering::route {

Hub::Hub(Context& context) {
  for (auto& circuit : circuits_) circuit = std::make_unique<Circuit>(context);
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
  for (const auto& circuit : circuits_) {
    std::string error = co_await circuit->restore_on(shard, run_id);
    if (!error.empty()) co_return error;
  }
  co_return std::string();
}

}  // namespace treering::route
