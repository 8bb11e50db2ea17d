#pragma once

#include <span>
#include <vector>

#include "config/shards.h"
#include "twemproxy/pool.h"

/// twemproxy's ways to write addresses. Each function throws config::Error.
namespace treering::admin::twemproxy {

struct Listen {
  net::Address address;
  std::optional<std::string> mode;
};

/// "host:port", or "/path" with perhaps a mode after it.
Listen read_listen(const Scalar& listen);

/// Each shard has the name that twemproxy hashes for it.
std::vector<config::ShardEntry> read_servers(std::span<const Scalar> lines);

/// Brings the weights within the ring's limit without moving a key, and returns what they were divided by.
double fit_weights(std::span<config::ShardEntry> shards, ring::Placement placement);

}  // namespace treering::admin::twemproxy
