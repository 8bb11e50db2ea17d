#pragma once

#include <cstdint>
#include <random>
#include <string>
#include <string_view>

#include "keys.h"

namespace treering::load {

struct WorkloadOptions {
  size_t value_size = 64;
  double writes = 0;  ///< the fraction of requests that are SETs
  size_t mget = 0;    ///< keys in each read; 0 reads with GET
  size_t multi = 0;   ///< unless 0, every request is a transaction of this many SETs
};

/// Makes requests together with the exact bytes that must answer them. A key's value depends only on the key and the
/// value size, so a reply that belongs to another key shows, and a stale one does not.
class Workload {
 public:
  Workload(const WorkloadOptions& options, Keys keys, uint64_t seed);

  /// Returns the last key of the request, which is valid until the next call.
  std::string_view append_next(std::string& requests, std::string& replies);

 private:
  std::string_view append_set(std::string& requests);
  std::string_view append_transaction(std::string& requests, std::string& replies);
  void append_value(std::string& out, std::string_view key) const;

  WorkloadOptions options_;
  Keys keys_;
  std::mt19937_64 random_;
  std::bernoulli_distribution is_write_;
  std::string filler_;
};

}  // namespace treering::load
