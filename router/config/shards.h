#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "config/config.h"

namespace treering::config {

/// A shard as the user wrote it, perhaps with no name.
struct ShardEntry {
  Shard shard;
  Login login;  ///< apart from the shard, which is stored with the ring; with no password, [backend]'s is used
  std::string origin;
};

/// Not empty, and with no spaces or control characters.
bool is_shard_name(std::string_view name);

/// Under ketama and modula it is twemproxy's, so that both place keys alike.
std::string default_shard_name(const net::Address& address, ring::Placement placement);

/// Whether two addresses are one endpoint, as far as can be told with no look-up.
bool same_endpoint(const net::Address& a, const net::Address& b);

/// Names the shards, checks them against each other, the ring's limits and `config.listen`, and puts them and their
/// logins into `config`. Throws Error.
void settle_shards(std::span<const ShardEntry> entries, Config& config);

}  // namespace treering::config
