#include "workload.h"

#include <fmt/format.h>
#include <xxhash.h>

#include <algorithm>
#include <array>
#include <bit>

namespace treering::load {
namespace {

constexpr size_t filler_starts = 4096;

void append_header(std::string& out, char type, size_t count) {
  const fmt::format_int digits(count);
  out += type;
  out.append(digits.data(), digits.size()).append("\r\n");
}

void append_bulk(std::string& out, std::string_view bytes) {
  append_header(out, '$', bytes.size());
  out.append(bytes).append("\r\n");
}

}  // namespace

// The seed is inverted so that the choice to write is independent of the choice of key.
Workload::Workload(const WorkloadOptions& options, Keys keys, uint64_t seed)
    : options_(options),
      keys_(std::move(keys)),
      random_(~seed),
      is_write_(options.writes),
      filler_(options.value_size + filler_starts, '\0') {
  std::generate(filler_.begin(), filler_.end(), [bytes = std::minstd_rand()]() mutable { return char(bytes()); });
}

std::string_view Workload::append_next(std::string& requests, std::string& replies) {
  if (options_.multi > 0) return append_transaction(requests, replies);
  if (options_.writes > 0 && is_write_(random_)) {
    replies += "+OK\r\n";
    return append_set(requests);
  }
  if (options_.mget == 0) {
    requests += "*2\r\n$3\r\nGET\r\n";
  } else {
    append_header(requests, '*', options_.mget + 1);
    append_bulk(requests, "MGET");
    append_header(replies, '*', options_.mget);
  }
  std::string_view key;
  for (size_t left = std::max<size_t>(options_.mget, 1); left > 0; --left) {
    key = keys_.next();
    append_bulk(requests, key);
    append_value(replies, key);
  }
  return key;
}

std::string_view Workload::append_set(std::string& requests) {
  const std::string_view key = keys_.next();
  requests += "*3\r\n$3\r\nSET\r\n";
  append_bulk(requests, key);
  append_value(requests, key);
  return key;
}

std::string_view Workload::append_transaction(std::string& requests, std::string& replies) {
  requests += "*1\r\n$5\r\nMULTI\r\n";
  replies += "+OK\r\n";
  std::string_view key;
  for (size_t left = options_.multi; left > 0; --left) {
    key = append_set(requests);
    replies += "+QUEUED\r\n";
  }
  requests += "*1\r\n$4\r\nEXEC\r\n";
  append_header(replies, '*', options_.multi);
  for (size_t left = options_.multi; left > 0; --left) replies += "+OK\r\n";
  return key;
}

void Workload::append_value(std::string& out, std::string_view key) const {
  const uint64_t hash = XXH3_64bits(key.data(), key.size());
  const auto mark = std::bit_cast<std::array<char, sizeof hash>>(hash);
  const size_t marked = std::min(mark.size(), options_.value_size);
  append_header(out, '$', options_.value_size);
  out.append(mark.data(), marked).append(filler_, hash % filler_starts, options_.value_size - marked).append("\r\n");
}

}  // namespace treering::load
