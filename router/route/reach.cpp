#include <fmt/core.h>

#include <utility>

#include "base/text.h"
#include "route/routes.h"

namespace treering::route {
namespace {

bool names_reserved_db(const Request& request) {
  const resp::Command& command = request.command;
  const auto reserved = [&](size_t at) { return parse_integer(command[at]) == request.context.config.reserved_db; };
  if (request.is("move")) return reserved(2);
  // What is not an index at all has an error of its own, from the shard.
  const auto is_index = [&](size_t at) { return std::in_range<int>(parse_integer(command[at]).value_or(INT64_MAX)); };
  if (request.is("swapdb")) return is_index(1) && is_index(2) && (reserved(1) || reserved(2));
  for (size_t at = 3; request.is("copy") && at + 1 < command.size(); ++at) {
    if (same_word(command[at], "db") && reserved(at + 1)) return true;
  }
  return false;
}

/// Whether every key that a SORT pattern can name is on one shard, whatever takes the place of its star.
bool stays_on(uint32_t shard, std::string_view pattern, const topology::Topology& topology) {
  if (topology.shards().size() == 1) return true;
  const std::string_view fixed = pattern.substr(0, pattern.find('*'));
  return ring::decides_placement(topology.ring().rules(), fixed) && topology.owner(fixed) == shard;
}

}  // namespace

std::string out_of_reach(const Request& request) {
  if (names_reserved_db(request)) return resp::error("ERR DB index is out of range");
  if (request.spec.keys.kind != command::KeySpec::Kind::sort) return {};
  for (const uint32_t at : command::parse_sort(request.command).patterns) {
    // With STORE, the command runs on the destination's shard.
    if (stays_on(request.owners.back(), request.command[at], request.context.pools.topology())) continue;
    return resp::error(fmt::format(
        "CROSSSLOT SORT pattern \"{}\" can name keys on other shards; start it with the hash tag or colocate prefix of "
        "the key that is sorted, or stored",
        readable(request.command[at], 128)));
  }
  return {};
}

}  // namespace treering::route
