#pragma once

#include <optional>
#include <string>

#include "net/loop.h"

namespace treering::shard {

/// A connection as its server knows it. Ids start over when Redis restarts, and all of a Unix socket's clients have one
/// address, so only the three together name it.
struct Identity {
  std::string id;
  std::string address;
  std::string run_id;
  std::optional<net::Time> server_started_at;  ///< on this router's clock, give or take a second
};

}  // namespace treering::shard
