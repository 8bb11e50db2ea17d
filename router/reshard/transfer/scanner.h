#pragma once

#include <string>
#include <vector>

#include "reshard/transfer/pass.h"

namespace treering::reshard {

/// Goes through the keys of every database of one shard, a page at a time.
class Scanner {
 public:
  explicit Scanner(shard::Pool& pool, std::string pattern = "*") : pool_(pool), pattern_(std::move(pattern)) {}

  /// False at the end. After an Obstacle it can be called again, and starts over, since the shard may have restarted.
  Task<bool> next();

  unsigned db() const { return db_; }
  /// Of the server that the pages came from.
  const std::string& run_id() const { return run_id_; }
  /// Valid until the next page.
  const std::vector<std::string_view>& keys() const { return keys_; }

 private:
  shard::Pool& pool_;
  const std::string pattern_;
  bool under_way_ = false;
  std::vector<std::pair<unsigned, uint64_t>> databases_;  ///< still to do
  unsigned db_ = 0;
  std::string cursor_;
  std::string run_id_;
  shard::Answer page_;
  std::vector<std::string_view> keys_;
};

}  // namespace treering::reshard
