#include "pubsub/former_line.h"

#include "pubsub/circuit.h"
#include "pubsub/line.h"

namespace treering::pubsub {
namespace {

/// Longer than routers take to ask their sentinels, or to find that a shard is a replica.
constexpr net::Time time_to_linger{1000};

}  // namespace

FormerLine::FormerLine(Circuit& circuit, std::unique_ptr<shard::Lane> lane, const shard::Waiter& line)
    : circuit_(circuit),
      shard_(lane->pool().shard()),
      end_(lane->pool().loop(), [this] { end(); }),
      lane_(std::move(lane)) {
  lane_->pass_to(*this, line);
  ask_role();
  end_.start(time_to_linger);
}

void FormerLine::ask_role() {
  lane_->send(resp::command("INFO", "replication"), this);
}

void FormerLine::match(Topic kind, resp::Value push) {
  if (lane_->is_ready()) count(kind, push, -1);
}

void FormerLine::count(Topic kind, resp::Value push, int64_t step) {
  if (circuit_.recipient_of(kind, push) == nullptr) return;
  Balance& balance = balances_[std::hash<std::string_view>()(push.frame())];
  balance.kind = kind;
  balance.name = push[1].text();
  balance.unmatched += step;
}

bool FormerLine::on_push(resp::Value push) {
  // What happens to an old primary's keys does not happen to the shard's.
  if (const std::optional<Topic> kind = kind_of_message(push); kind && !is_keyspace_event(*kind, push)) {
    if (unsettled_.empty()) ask_role();
    unsettled_.emplace_back(*kind, push.frame());
  }
  return !is_confirmation(push);
}

void FormerLine::on_reply(uint32_t, std::string_view frame) {
  const std::string_view info = resp::Value(frame).text();
  // If it is a primary again, the shard's server may be its replica, and send the same messages.
  was_replica_ = was_replica_ || resp::info_field(info, "role") != "master";
  const bool has_no_copies = resp::info_field(info, "master_link_status") == "down";
  for (const auto& [kind, message] : std::exchange(unsettled_, {})) {
    const resp::Value push(message);
    if (!was_replica_) {
      circuit_.deliver(kind, push);
    } else if (!has_no_copies) {
      count(kind, push, 1);
    } else if (circuit_.recipient_of(kind, push) != nullptr) {
      close_subscribers(kind, push[1].text());
    }
  }
}

void FormerLine::on_closed() {
  for (const auto& [kind, message] : std::exchange(unsettled_, {})) count(kind, resp::Value(message), 1);
  for (const auto& [hash, balance] : std::exchange(balances_, {})) {
    if (balance.unmatched > 0) close_subscribers(balance.kind, balance.name);
  }
}

void FormerLine::close_subscribers(Topic kind, std::string_view name) {
  circuit_.close_subscribers(kind, name, shard_,
                             "has a new primary, which did not send a message that the old one had");
}

}  // namespace treering::pubsub
