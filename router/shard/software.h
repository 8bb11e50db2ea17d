#pragma once

#include <string>
#include <string_view>

#include "resp/value.h"

namespace treering::shard {

/// The program that a shard runs. All is empty on one that has neither INFO nor HELLO.
struct Software {
  static Software from_info(std::string_view info);
  static Software from_hello(resp::Value hello);

  /// The name and the version without its patch number, as "Valkey 9.1". Within one, dumps and replies are alike.
  std::string release() const;
  /// A Redis version that says whose dumps it is most likely to read: those of the same or an older one.
  std::string dump_version() const;
  bool operator==(const Software&) const = default;

  std::string name;
  std::string version;
  std::string redis_version;  ///< that clients can expect. Every Valkey gives 7.2.4
  std::string mode;           ///< "standalone", "cluster" or "sentinel"
};

/// Whether one "major.minor.patch" is older than another.
bool is_older(std::string_view version, std::string_view other);

}  // namespace treering::shard
