#include "pubsub/hub.h"

#include "pubsub/circuit.h"

namespace treering::pubsub {

Hub::Hub(Workers<Hub>& workers, net::Loop& loop, const shard::Pools& pools, Audience& audience,
         Broadcaster& broadcaster)
    : workers_(workers), loop_(loop), audience_(audience) {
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

Hub::Arrival::Arrival(Hub& hub, const Request& request) : hub_(hub), request_(request) {
  hub_.arrivals_.insert(&request_);
  ++hub_.audience_.arrivals;
}

Hub::Arrival::~Arrival() {
  hub_.arrivals_.erase(&request_);
  // By then the client's next command has begun.
  hub_.loop_.post([&count = hub_.audience_.arrivals] { --count; });
}

bool Hub::expects(std::span<const std::string_view> channels) const {
  constexpr size_t furthest = size_t{64} << 10;
  for (const Request* request : arrivals_) {
    const std::string_view behind = request->session.unconsumed_input().substr(0, furthest);
    for (const std::string_view channel : channels) {
      if (std::ranges::count(request->command.words.subspan(1), channel) > 0) return true;
      if (behind.find(resp::bulk(channel)) != std::string_view::npos) return true;
    }
  }
  return false;
}

bool Hub::may_expect(std::span<const std::string_view> channels) const {
  return workers_.size() > 1 ? !channels.empty() : expects(channels);
}

Task<> Hub::await_arrivals(std::span<const std::string_view> channels) {
  constexpr net::Time longest_wait{1000};
  constexpr net::Time between_looks{1};
  const net::Time deadline = loop_.now() + longest_wait;
  net::Event pause(loop_);
  while (true) {
    bool is_expected = false;
    // Even on this worker: what is posted never runs between one command of a client and its next.
    for (Hub* worker : workers_) {
      co_await worker->loop_.enter();
      is_expected = is_expected || worker->expects(channels);
    }
    if (workers_.back() != this) co_await loop_.enter();
    if (!is_expected || loop_.now() >= deadline) co_return;
    co_await pause.within(between_looks).wait();
  }
}

uint64_t Hub::closed_subscribers() const {
  uint64_t count = 0;
  for (const auto& circuit : circuits_) count += circuit->closed_subscribers();
  return count;
}

}  // namespace treering::pubsub
