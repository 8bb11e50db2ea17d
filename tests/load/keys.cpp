#include "keys.h"

#include <fmt/format.h>
#include <zlib.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <system_error>

namespace treering::load {
namespace {

std::string read_plain_or_gzip(const std::string& path) {
  const std::unique_ptr<gzFile_s, decltype(&gzclose)> file(gzopen(path.c_str(), "rb"), gzclose);
  if (!file) throw std::system_error(errno, std::generic_category(), path);
  std::string text;
  std::array<char, 65536> block{};
  for (int size = 0; (size = gzread(file.get(), block.data(), block.size())) > 0;) text.append(block.data(), size);
  int status = Z_OK;
  const char* message = gzerror(file.get(), &status);
  if (status != Z_OK) throw std::runtime_error(message);
  return text;
}

std::vector<std::string> read_trace(const std::string& path) {
  std::vector<std::string> keys;
  std::istringstream lines(read_plain_or_gzip(path));
  for (std::string line; std::getline(lines, line);) {
    if (line.ends_with('\r')) line.pop_back();
    if (!line.empty()) keys.push_back(line);
  }
  if (keys.empty()) throw std::runtime_error(path + " holds no key; a trace has one key a line");
  return keys;
}

}  // namespace

Keys::Keys(const KeyOptions& options) : options_(options), random_(options.seed) {
  if (!options.trace.empty()) {
    list_ = read_trace(options.trace);
  } else if (options.zipf > 0) {
    double total = 0;
    for (uint64_t rank = 1; rank <= options.count; ++rank) {
      total += std::pow(static_cast<double>(rank), -options.zipf);
      cumulative_weights_.push_back(total);
    }
  }
}

Keys Keys::distinct(const KeyOptions& options) {
  Keys keys(options);
  auto& list = keys.list_;
  if (list.empty()) {
    for (uint64_t number = 0; number < options.count; ++number) list.emplace_back(keys.numbered(number));
  } else {
    std::sort(list.begin(), list.end());
    list.erase(std::unique(list.begin(), list.end()), list.end());
  }
  return keys;
}

std::string_view Keys::next() {
  if (!list_.empty()) return list_[position_++ % list_.size()];
  uint64_t rank = 0;
  if (const auto& weights = cumulative_weights_; weights.empty()) {
    rank = random_() % options_.count;
  } else {
    const double point = std::uniform_real_distribution<double>(0, weights.back())(random_);
    rank = std::lower_bound(weights.begin(), weights.end(), point) - weights.begin();
  }
  return numbered((rank + options_.offset) % options_.count);
}

std::string_view Keys::numbered(uint64_t number) {
  const fmt::format_int digits(number);
  return name_.assign("key:").append(digits.data(), digits.size());
}

}  // namespace treering::load
