#pragma once

#include <span>

#include "base/task.h"
#include "route/context.h"

namespace treering::route {

constexpr uint32_t no_shard = UINT32_MAX;

/// A client's command on its way through a route. It refers to memory that lasts only as long as the route's function,
/// or, in a flow, as long as the flow.
struct Request {
  Context& context;
  Session& session;
  const command::Spec& spec;
  const resp::Command& command;
  std::span<const uint32_t> keys;    ///< positions among the words
  std::span<const uint32_t> owners;  ///< the shard of each key
  uint32_t shard;                    ///< of all the keys; `no_shard` if there are none or they are apart
  shard::Mode mode;
  Call* call = nullptr;  ///< only in a flow

  bool is(std::string_view name) const { return spec.name == name; }
  bool spans_shards() const { return shard == no_shard && !keys.empty(); }
  resp::Protocol protocol() const { return mode.protocol; }
  shard::Lane& lane(uint32_t on) const { return context.pools[on].lane(mode); }
};

/// Fills in the owner of each key, and returns what `Request::shard` holds.
uint32_t locate(const topology::Topology& topology, const resp::Command& command, std::span<const uint32_t> keys,
                std::vector<uint32_t>& owners);

enum class Outcome : uint8_t {
  taken,  ///< the command has its call
  wait,   ///< offer it again when a call is finished or the session is woken
};

Outcome answer(const Request& request, std::string_view reply);
/// For a command or transaction that must be atomic.
std::string_view cross_shard_error();

/// A command that takes several steps. It returns the reply.
using Flow = Task<std::string> (*)(const Request&);

/// Runs a flow after the client's earlier commands are answered, and before its later ones start.
Outcome run_alone(const Request& request, Flow flow);
/// Runs a flow among the client's other commands. It keeps its place only for what it sends before it first waits.
Outcome run_in_line(const Request& request, Flow flow);
/// Runs a flow that returns an error for the command, or nothing to have the command offered again.
Outcome prepare(const Request& request, Flow flow);

}  // namespace treering::route
