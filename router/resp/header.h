#pragma once

#include <cstdint>
#include <string_view>

namespace treering::resp {

enum class Status : uint8_t { complete, partial, invalid };

/// Reads the length in a line such as "$12\r\n" that starts at `at`. When it is complete, `at` moves past the line.
/// The line is short or invalid, so reading it again after more bytes arrive costs a bounded time.
inline Status read_length(std::string_view input, size_t& at, int64_t& length) {
  constexpr size_t most_digits = 18;
  size_t next = at + 1;
  const bool negative = next < input.size() && input[next] == '-';
  const size_t first = next += negative ? 1 : 0;
  int64_t value = 0;
  for (; next < input.size() && input[next] >= '0' && input[next] <= '9'; ++next) {
    if (next - first == most_digits) return Status::invalid;
    value = value * 10 + (input[next] - '0');
  }
  if (next >= input.size()) return Status::partial;
  if (input[next] != '\r' || next == first) return Status::invalid;
  if (input[first] == '0' && (negative || next - first > 1)) return Status::invalid;
  if (next + 1 == input.size()) return Status::partial;
  if (input[next + 1] != '\n') return Status::invalid;
  at = next + 2;
  length = negative ? -value : value;
  return Status::complete;
}

}  // namespace treering::resp
