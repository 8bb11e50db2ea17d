#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

/// What a fleet keeps in etcd beside its topology. This is a storage format, which docs/fleet.md specifies.
namespace treering::fleet {

struct Keys {
  explicit Keys(const std::string& fleet_name);

  std::string ring;  ///< the prefix of the next two, which every router watches
  std::string topology;
  std::string driver;
  std::string routers;  ///< a prefix; a router's id follows
};

struct Counts {
  uint64_t moved = 0;
  uint64_t conflicts = 0;

  bool operator==(const Counts&) const = default;
};

/// One run of one router.
struct Member {
  std::string id;
  std::string address;
  uint64_t epoch = 0;   ///< nothing that it began under an earlier one can still reach a key that moves
  uint64_t change = 0;  ///< that the counts are of
  Counts counts;        ///< of the keys that this router has moved

  bool operator==(const Member&) const = default;
};

/// The router that drives a change, and how far it has come.
struct Lead {
  std::string id;
  std::string address;
  uint64_t change = 0;
  Counts counts;  ///< of the whole fleet
  std::string paused;
  uint64_t epoch = 0;            ///< that `cleared` is of
  std::vector<uint8_t> cleared;  ///< by shard

  bool operator==(const Lead&) const = default;
};

std::string encode(const Member& member);
std::string encode(const Lead& lead);
/// Fields that are missing or unreadable come out as 0 or empty, which claims nothing.
Member decode_member(std::string_view text);
Lead decode_lead(std::string_view text);

}  // namespace treering::fleet
