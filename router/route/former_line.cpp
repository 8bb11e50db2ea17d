#include "route/former_line.h"

#include "route/circuit.h"
#include "route/line.h"

namespace treering::route {
namespace {

/// Longer than routers take to ask their sentinels, or to find that a shard is a replica. Shorter than the time for
/// which they keep messages away from a new server, so that a replica has none to copy.
constexpr net::Time time_to_linger{1000};

}  // namespace

FormerLine::FormerLine(Circuit& circuit, std::unique_ptr<shard::Lane> lane, const shard::Waiter& line)
    : circuit_(circuit), end_(lane->pool().loop(), [this] { end(); }), lane_(std::move(lane)) {
  lane_->pass_to(*this, line);
  end_.start(time_to_linger);
}

bool FormerLine::on_push(resp::Value push) {
  // What happens to an old primary's keys does not happen to the shard's.
  if (const std::optional<Topic> kind = kind_of_message(push); kind && !is_keyspace_event(*kind, push)) {
    if (unsettled_.empty()) lane_->send(resp::command("INFO", "replication"), this);
    unsettled_.emplace_back(*kind, push.frame());
  }
  return !is_confirmation(push);
}

void FormerLine::on_reply(uint32_t, std::string_view frame) {
  settle(resp::info_field(resp::Value(frame).text(), "role") == "master");
}

void FormerLine::settle(bool is_primary) {
  for (const auto& [kind, frame] : std::exchange(unsettled_, {})) {
    const resp::Value push(frame);
    if (is_primary) {
      circuit_.deliver(kind, push);
    } else if (const Circuit::Subscription* subscription = circuit_.recipient_of(kind, push)) {
      circuit_.close(subscription->sessions, lane_->pool().shard(),
                     "has a new primary, and the old one had a message that may not be the new one's");
    }
  }
}

}  // namespace treering::route
