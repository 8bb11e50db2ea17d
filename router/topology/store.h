#pragma once

#include <memory>
#include <optional>
#include <string>

#include "base/task.h"
#include "topology/record.h"

namespace treering::topology {

/// Where a ring's record is kept. A record is stored before it takes effect. Failures are std::runtime_error.
class Store {
 public:
  virtual ~Store() = default;

  /// For start-up. If nothing is stored yet, `first` is.
  virtual Record open(const Record& first) = 0;
  virtual Task<> save(Record record) = 0;
  /// Known after `open`, and the same in each run of one router.
  virtual std::string router_id() const = 0;
  /// For messages.
  virtual std::string where() const = 0;
};

/// A directory, locked against a second router.
std::unique_ptr<Store> file_store(const std::string& directory);
/// For shards that end with the router.
std::unique_ptr<Store> memory_store();

/// The record to start with. The stored one outranks the configured shards, except for their addresses. With no store,
/// it is the configured ring.
Record starting_record(Store* store, const ring::Rules& rules, const std::vector<config::Shard>& configured);
/// Says how the ring differs from the configured one, or nothing.
std::string drift(const Record& record, const std::vector<config::Shard>& configured);

}  // namespace treering::topology
