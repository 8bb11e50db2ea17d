#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <vector>

/// What the routers of one ring tell each other.
namespace treering::coord {

struct Counts {
  uint64_t moved = 0;
  uint64_t conflicts = 0;

  bool operator==(const Counts&) const = default;
};

/// The names of the kinds of change that a router can follow. See abilities.h.
using Abilities = std::set<std::string, std::less<>>;

/// One run of one router, as the roster lists it.
struct Member {
  std::string id;
  std::string address;
  uint64_t epoch = 0;                ///< nothing that it began under an earlier one can still reach a key that moves
  uint64_t change = 0;               ///< that the counts are of
  Counts counts;                     ///< of the keys that this router has moved
  std::optional<Abilities> follows;  ///< not stored; none until it has been found out

  bool operator==(const Member&) const = default;
};

/// The router that drives a change, and how far it has come.
struct Lead {
  std::string id;
  std::string address;
  uint64_t change = 0;
  Counts counts;  ///< of all routers
  std::string paused;
  uint64_t epoch = 0;            ///< that `cleared` is of
  std::vector<uint8_t> cleared;  ///< by shard

  bool operator==(const Lead&) const = default;
};

}  // namespace treering::coord
