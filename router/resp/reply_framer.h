#pragma once

#include <cstdint>
#include <string_view>

#include "resp/header.h"

namespace treering::resp {

/// Finds the end of each RESP2 or RESP3 value in a server's bytes. It resumes where it stopped, and counts the values
/// still to come instead of keeping a stack, so nesting costs nothing.
class ReplyFramer {
 public:
  /// `input` starts at the start of a value. After `partial`, call again with the same bytes and more.
  Status next(std::string_view input, size_t& length);
  /// After `partial`: the bytes that are missing of the string at which it stopped, or 0 if it stopped elsewhere.
  size_t missing(std::string_view input) const { return string_end_ > input.size() ? string_end_ - input.size() : 0; }
  /// After `partial`, for a value that is not wanted: how many bytes to drop, from the start of `input` and perhaps
  /// beyond its end. `next` then goes on with what follows them.
  size_t forget(std::string_view input);

 private:
  Status skip_one(std::string_view input);
  Status skip_line(std::string_view input);

  size_t at_ = 0;
  size_t searched_ = 0;  ///< no line ends before this
  size_t string_end_ = 0;
  uint64_t values_left_ = 1;
};

}  // namespace treering::resp
