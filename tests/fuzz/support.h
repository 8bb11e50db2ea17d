#pragma once

#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <string_view>
#include <vector>

#include "resp/header.h"

namespace treering::fuzz {

inline void require(bool holds, const char* promise) {
  if (holds) return;
  static_cast<void>(std::fprintf(stderr, "broken: %s\n", promise));
  std::abort();
}

inline std::string_view as_text(const uint8_t* data, size_t size) {
  return {reinterpret_cast<const char*>(data), size};
}

/// What a framer made of a stream.
struct Reading {
  std::vector<size_t> lengths;
  std::vector<std::string> contents;
  bool invalid = false;

  bool operator==(const Reading&) const = default;
};

/// Hands the stream to a new `Reader` as it would arrive in reads of `step` bytes. Each call gets a buffer of its own
/// with no room to spare, so that the sanitizer sees a read past the end, or a pointer kept from an earlier call.
template <typename Reader>
Reading read_in_steps(Reader reader, std::string_view stream, size_t step) {
  Reading reading;
  size_t start = 0;
  size_t arrived = std::min(step, stream.size());
  for (;;) {
    const std::vector<char> buffer(stream.begin() + start, stream.begin() + arrived);
    size_t length = 0;
    const resp::Status status = reader.next({buffer.data(), buffer.size()}, length, reading.contents);
    if (status == resp::Status::complete) {
      require(length > 0 && length <= buffer.size(), "a frame lies within the input");
      reading.lengths.push_back(length);
      start += length;
    } else if (status == resp::Status::invalid || arrived == stream.size()) {
      reading.invalid = status == resp::Status::invalid;
      return reading;
    } else {
      arrived = std::min(arrived + step, stream.size());
    }
  }
}

/// Reads the stream whole, a byte at a time, and in steps of a size that the stream picks.
template <typename Reader>
Reading read_every_way(const Reader& reader, std::string_view stream) {
  Reading whole = read_in_steps(reader, stream, stream.size());
  const size_t step = 2 + std::hash<std::string_view>()(stream) % (stream.size() + 1);
  require(read_in_steps(reader, stream, 1) == whole && read_in_steps(reader, stream, step) == whole,
          "any split gives the same result");
  return whole;
}

/// A request, written with none of the router's code.
template <typename Words>
std::string encode(const Words& words) {
  std::string out = "*" + std::to_string(words.size()) + "\r\n";
  for (const auto& word : words) out.append("$" + std::to_string(word.size()) + "\r\n").append(word).append("\r\n");
  return out;
}

}  // namespace treering::fuzz
