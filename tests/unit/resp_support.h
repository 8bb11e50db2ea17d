#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "resp/header.h"

namespace treering::resp {

/// The sizes that the input has as it arrives: whole, cut in two at every place, and byte by byte.
inline std::vector<std::vector<size_t>> arrivals(size_t size) {
  std::vector<std::vector<size_t>> all{{size}};
  std::vector<size_t> each_byte;
  for (size_t cut = 0; cut <= size; ++cut) {
    all.push_back({cut, size});
    each_byte.push_back(cut);
  }
  all.push_back(each_byte);
  return all;
}

/// Offers the unconsumed input to `next(input, length)` as it arrives, and returns the last status. Each offer is a
/// fresh copy of the exact size, so a sanitizer sees a framer that keeps a pointer or reads ahead.
template <typename Next>
Status feed(std::string_view input, const std::vector<size_t>& sizes, Next next) {
  Status status = Status::partial;
  size_t consumed = 0;
  for (const size_t size : sizes) {
    do {
      const std::vector<char> copy(input.begin() + consumed, input.begin() + size);
      size_t length = 0;
      status = next(std::string_view(copy.data(), copy.size()), length);
      if (status == Status::invalid) return status;
      if (status == Status::complete) consumed += length;
    } while (status == Status::complete && consumed < size);
  }
  return consumed == input.size() ? Status::complete : status;
}

}  // namespace treering::resp
