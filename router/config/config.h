#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

#include "base/log.h"
#include "net/address.h"
#include "resp/request_framer.h"
#include "ring/ring.h"

namespace treering::config {

struct Shard {
  std::string name;
  net::Address address;
  double weight = 1;
};

struct Listen {
  net::Address address;
  std::string origin;  ///< where it was set, for a message that it cannot be used: "treering.toml:3", "--listen"
};

/// What to do with a transaction whose keys are on several shards.
enum class CrossShard { refuse, split };

/// What one client may ask of the router.
struct Limits {
  resp::RequestLimits request;
  size_t requests_in_flight = 1024;
  size_t bytes_in_flight = size_t{8} << 20;
  size_t unread_output = size_t{256} << 20;
  size_t gather_bytes = size_t{64} << 20;
};

struct Hot {
  bool enabled = true;
  unsigned threshold = 8;  ///< reads that a node of a tree passes up, in one lease, before it takes a copy
  unsigned fanout = 2;
  std::chrono::milliseconds lease{1000};
  size_t max_value = size_t{1} << 20;
  size_t memory = 0;
};

/// The validated settings of one router.
struct Config {
  std::vector<Listen> listen;
  unsigned threads = 1;
  std::chrono::milliseconds timeout{5000};
  std::string state_dir;
  unsigned reserved_db = 15;
  CrossShard cross_shard = CrossShard::refuse;
  log::Level log_level = log::Level::info;
  Limits limits;
  Hot hot;
  ring::Rules ring;
  std::vector<Shard> shards;  ///< empty with `local`
  unsigned local = 0;         ///< how many redis-server children to start as shards
};

}  // namespace treering::config
