#include "resp/reply_framer.h"

#include <algorithm>

namespace treering::resp {

inline Status ReplyFramer::skip_line(std::string_view input) {
  size_t end = input.find('\n', std::max(at_, searched_));
  // Redis 7.0 can leave a script's own line feeds in an error.
  while (end != std::string_view::npos && input[end - 1] != '\r') end = input.find('\n', end + 1);
  if (end == std::string_view::npos) {
    searched_ = input.size();
    return Status::partial;
  }
  at_ = end + 1;
  return Status::complete;
}

inline Status ReplyFramer::skip_one(std::string_view input) {
  constexpr int64_t longest = int64_t{1} << 36;
  if (at_ == input.size()) return Status::partial;
  const char type = input[at_];
  uint64_t values_each = 0;
  switch (type) {
    case '$':
    case '=':
    case '!':
      break;
    case '*':
    case '~':
    case '>':
      values_each = 1;
      break;
    case '%':
    case '|':
      values_each = 2;
      break;
    case '+':
    case '-':
    case ':':
    case '_':
    case ',':
    case '#':
    case '(':
      return skip_line(input);
    default:
      return Status::invalid;
  }
  size_t next = at_;
  int64_t length = 0;
  if (const Status status = read_length(input, next, length); status != Status::complete) return status;
  if (length < -1 || length > longest) return Status::invalid;
  if (length >= 0 && values_each == 0) {
    next += length + 2;
    if (next > input.size()) {
      string_end_ = next;
      return Status::partial;
    }
    if (input[next - 2] != '\r' || input[next - 1] != '\n') return Status::invalid;
  } else if (length >= 0) {
    // Attributes come before the value that they describe.
    values_left_ += values_each * length + (type == '|' ? 1 : 0);
  }
  at_ = next;
  return Status::complete;
}

size_t ReplyFramer::forget(std::string_view input) {
  const bool is_in_string = string_end_ > input.size();
  const size_t dropped = is_in_string ? string_end_ : at_;
  values_left_ -= is_in_string ? 1 : 0;
  searched_ -= std::min(searched_, dropped);
  at_ = string_end_ = 0;
  return dropped;
}

Status ReplyFramer::next(std::string_view input, size_t& length) {
  for (; values_left_ > 0; --values_left_) {
    if (const Status status = skip_one(input); status != Status::complete) return status;
  }
  length = at_;
  *this = {};
  return Status::complete;
}

}  // namespace treering::resp
