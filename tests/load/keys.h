#pragma once

#include <cstdint>
#include <random>
#include <string>
#include <string_view>
#include <vector>

namespace treering::load {

struct KeyOptions {
  uint64_t count = 100'000;
  double zipf = 0;      ///< the exponent; 0 is uniform
  uint64_t offset = 0;  ///< the number of the hottest key
  uint64_t seed = 1;
  std::string trace;  ///< a file of keys, one a line, that replaces all of the above
};

/// An endless sequence of keys that depends only on its options: drawn at random, or a list repeated.
class Keys {
 public:
  /// Throws if the trace cannot be read or holds no key.
  explicit Keys(const KeyOptions& options);

  /// Every key that `options` can give, once each.
  static Keys distinct(const KeyOptions& options);

  /// Valid until the next call.
  std::string_view next();

  /// How many keys come before the list repeats; 0 for keys drawn at random.
  uint64_t period() const { return list_.size(); }

 private:
  std::string_view numbered(uint64_t number);

  KeyOptions options_;
  std::mt19937_64 random_;
  std::vector<double> cumulative_weights_;
  std::vector<std::string> list_;
  size_t position_ = 0;
  std::string name_;
};

}  // namespace treering::load
