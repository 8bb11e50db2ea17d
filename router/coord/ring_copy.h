#pragma once

#include <memory>

#include "net/timer.h"
#include "topology/store.h"

namespace treering::coord {

/// A copy of a fleet's ring in state_dir, from which the router can start while etcd is down.
class RingCopy {
 public:
  /// Writes `record`, which must outlive this. With a null `store` no copy is kept. Throws std::runtime_error.
  RingCopy(net::Loop& loop, std::unique_ptr<topology::Store> store, const topology::Record& record);

  /// The record has changed, and is written soon.
  void update();
  /// Writes at once what is still to be written.
  void flush();

 private:
  void write();

  const std::unique_ptr<topology::Store> store_;
  const topology::Record& record_;
  net::Timer due_;
};

}  // namespace treering::coord
