#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "config/config.h"

namespace treering::control {

/// redis-server children on loopback, for trying treering out. They save nothing, and end when this process ends,
/// however it ends. Only the main thread may start them, since the kernel ties them to the thread that does.
class LocalShards {
 public:
  LocalShards() = default;
  LocalShards(const LocalShards&) = delete;
  LocalShards& operator=(const LocalShards&) = delete;
  ~LocalShards();

  /// Returns once the server answers. Throws std::runtime_error if it does not start.
  net::Address start(const std::string& name);
  void stop_all_but(const std::vector<config::Shard>& wanted);
  /// "a" to "z", then "aa" and so on.
  static std::string name_for(size_t index);

 private:
  struct Child {
    net::Address address;
    pid_t pid;
  };
  std::vector<Child> children_;
};

}  // namespace treering::control
