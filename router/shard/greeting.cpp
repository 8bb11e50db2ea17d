#include "shard/greeting.h"

#include <fmt/core.h>

#include "base/text.h"
#include "topology/topology.h"

namespace treering::shard {

bool is_forbidden(resp::Value reply) {
  return reply.is_error("NOPERM") || (reply.is_error("ERR") && !reply.is_error("ERR max number of clients"));
}

Greeting::Greeting(const Settings& settings, Mode mode, const Shard& shard, net::Outbox& out)
    : settings_(settings), mode_(mode) {
  const auto add = [&](Step step, const std::string& command) {
    steps_.push_back(step);
    out.append(command);
  };
  if (const config::Backend backend = settings.backend->get(); !backend.password.empty()) {
    add(Step::auth, backend.username.empty() ? resp::command("AUTH", backend.password)
                                             : resp::command("AUTH", backend.username, backend.password));
  }
  if (mode.bare) return;
  if (shard.can_move()) add(Step::role, resp::command("INFO", "replication"));
  add(Step::name, resp::command("CLIENT", "SETNAME", settings.connection_name));
  add(Step::identity, resp::command("CLIENT", "INFO"));
  add(Step::echo, resp::command("ECHO", ""));
  add(Step::server, resp::command("INFO", "server"));
  // For the version, where INFO is forbidden.
  add(Step::hello, resp::command("HELLO"));
  if (settings.ends_previous_runs && !shard.previous_runs_found) add(Step::clients, resp::command("CLIENT", "LIST"));
  add(Step::to_reserved, resp::command("SELECT", settings.reserved_db));
  add(Step::mark, resp::command("HMGET", mark_key, "ring", "epoch", "layout", "run"));
  add(Step::from_reserved, resp::command("SELECT", mode.db));
  if (mode.protocol == resp::Protocol::resp3) add(Step::mode, resp::command("HELLO", 3));
  if (mode.tracking) add(Step::mode, resp::command("CLIENT", "TRACKING", "ON"));
}

std::optional<Greeting::Refusal> Greeting::take(resp::Value reply, Shard& shard) {
  const Step step = steps_[next_++];
  if (step == Step::auth && (reply.is_error("WRONGPASS") || is_forbidden(reply))) {
    // The error for an unknown command quotes the password.
    const std::string_view text = reply.text();
    return Refusal{fmt::format("refuses the [backend] password: {}", text.substr(0, text.find_first_of("'`"))), false};
  }
  if (reply.is_error("NOAUTH")) return Refusal{"needs a password (NOAUTH); set it under [backend]", false};
  if (step == Step::role && resp::info_field(reply.text(), "role") == "slave")
    return Refusal{"is a replica now; a failover may be under way", false};
  const bool needed = step == Step::mode || (step == Step::from_reserved && (in_reserved_ || mode_.db != 0));
  // A server that is loading has no mark to show yet, and may go on to answer requests on this connection.
  if (reply.is_error() && (needed || !(is_forbidden(reply) || reply.is_error("WRONGTYPE")))) {
    return Refusal{"refuses the connection: " + std::string(reply.text()), is_forbidden(reply)};
  }
  if (step == Step::identity) {
    if (reply.is_error()) shard.warn_once(late_write_loss, reply.text());
    identity.id = resp::client_field(reply.text(), "id");
    identity.address = resp::client_field(reply.text(), "addr");
  } else if (step == Step::echo) {
    echoes = !reply.is_error();
    if (!echoes) shard.warn_once("without ECHO, a line break in a script's error can shift replies", reply.text());
  } else if (step == Step::server) {
    identity.run_id = resp::info_field(reply.text(), "run_id");
    version = resp::info_field(reply.text(), "redis_version");
  } else if (step == Step::hello && version.empty()) {
    version = reply.find("version").text();
    if (reply.is_error()) shard.warn_once("without INFO and HELLO, its hot keys get no copies", reply.text());
  } else if (step == Step::clients) {
    if (reply.is_error()) shard.warn_once(late_write_loss, reply.text());
    abandon_previous_runs(reply.text(), shard);
  } else if (step == Step::to_reserved) {
    in_reserved_ = !reply.is_error();
  } else if (step == Step::mark && in_reserved_ && settings_.heeds_mark) {
    return check_mark(reply);
  }
  return std::nullopt;
}

/// A router that was killed may have left requests on their way, just as a lane that timed out may.
void Greeting::abandon_previous_runs(std::string_view list, Shard& shard) const {
  for (const std::string_view line : split(list, "\n")) {
    const std::string_view name = resp::client_field(line, "name");
    if (!name.starts_with(settings_.router_prefix) || name == settings_.connection_name) continue;
    shard.abandon(
        {std::string(resp::client_field(line, "id")), std::string(resp::client_field(line, "addr")), identity.run_id});
  }
  shard.previous_runs_found = true;
}

std::optional<Greeting::Refusal> Greeting::check_standing(uint64_t marked) const {
  Standing& standing = *settings_.standing;
  const uint64_t reached = standing.epoch;
  if (marked <= reached) return std::nullopt;
  standing.highest_mark = marked;
  return Refusal{fmt::format("is at epoch {}, and this router is behind its fleet, at epoch {}; try again, or use "
                             "another router",
                             marked, reached),
                 false};
}

std::optional<Greeting::Refusal> Greeting::check_mark(resp::Value mark) {
  const topology::Topology& own = *settings_.topology;
  const std::optional<int64_t> epoch = mark[1].integer();
  const bool same_ring = mark[0].text() == own.record().ring_id;
  needs_confirmation = settings_.standing && (!epoch || (same_ring && mark[3].text() != identity.run_id));
  if (!epoch) return std::nullopt;
  if (settings_.standing && same_ring) return check_standing(*epoch);
  const bool places_alike = !own.fingerprint().empty() && mark[2].text() == own.fingerprint();
  if (places_alike || (same_ring && static_cast<uint64_t>(*epoch) <= own.epoch())) return std::nullopt;
  return Refusal{
      fmt::format("has the epoch mark of a ring that was changed (epoch {}), and this router is behind, so it would "
                  "look for keys in the wrong place; restore its state_dir, or configure the shards that "
                  "\"HGET {} shards\" lists in database {} there. If that ring is gone for good, delete that key",
                  *epoch, mark_key, settings_.reserved_db),
      false};
}

}  // namespace treering::shard
