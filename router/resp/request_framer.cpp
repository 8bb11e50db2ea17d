#include "resp/request_framer.h"

#include "base/text.h"
#include "resp/inline.h"
#include "resp/writer.h"

namespace treering::resp {
namespace {

[[gnu::cold]] Status invalid(Framed& out, std::string_view why) {
  out.error = why;
  return Status::invalid;
}

/// A web page can make a browser post to this port, and the lines of the body would run as commands.
bool is_http(const std::vector<std::string>& words) {
  return !words.empty() && (same_word(words[0], "post") || same_word(words[0], "host:"));
}

}  // namespace

Status RequestFramer::next(std::string_view input, const RequestLimits& limits, Framed& out) {
  constexpr size_t most_kept_words = size_t{64} << 10;
  if (input.empty()) return Status::partial;
  if (out.words.capacity() > most_kept_words) out.words = std::vector<std::string_view>();
  return input[0] == '*' ? next_array(input, limits, out) : next_inline(input, limits, out);
}

Status RequestFramer::next_array(std::string_view input, const RequestLimits& limits, Framed& out) {
  const bool resumed = checked_ != 0;
  size_t at = checked_;
  size_t left = words_left_;
  int64_t length = 0;
  if (!resumed) {
    const Status status = read_length(input, at, length);
    if (status == Status::partial) return status;
    if (status == Status::invalid || length > static_cast<int64_t>(limits.words)) {
      return invalid(out, "invalid multibulk length");
    }
    left = length < 0 ? 0 : length;
  }
  out.words.clear();
  for (; left > 0 && at < input.size(); --left) {
    if (input[at] != '$') return invalid(out, std::string("expected '$', got '") + input[at] + "'");
    size_t start = at;
    const Status status = read_length(input, start, length);
    if (status == Status::partial) break;
    if (status == Status::invalid || static_cast<size_t>(length) > limits.word_bytes) {
      return invalid(out, "invalid bulk length");
    }
    const size_t end = start + length;
    if (end > limits.request_bytes) return invalid(out, "too big request");
    if (end + 2 > input.size()) break;
    // Redis 7.0 skips these two bytes unread. A server that checks them would close a connection that others share.
    if (input[end] != '\r' || input[end + 1] != '\n') return invalid(out, "expected CRLF after a bulk string");
    out.words.emplace_back(input.data() + start, length);
    at = end + 2;
  }
  words_left_ = left;
  checked_ = left > 0 ? at : 0;
  if (left > 0) return Status::partial;

  const std::string_view frame(input.data(), at);
  if (resumed) find_words(frame, out.words);
  out.command = {frame, out.words};
  out.length = at;
  return Status::complete;
}

Status RequestFramer::next_inline(std::string_view input, const RequestLimits& limits, Framed& out) {
  const size_t end = input.find('\n', checked_);
  if (std::min(end, input.size()) > limits.inline_bytes) return invalid(out, "too big inline request");
  checked_ = end == std::string_view::npos ? input.size() : 0;
  if (end == std::string_view::npos) return Status::partial;

  const auto words = split_inline(input.substr(0, end));
  if (!words) return invalid(out, "unbalanced quotes in request");
  if (is_http(*words)) return invalid(out, "this port speaks the Redis protocol, not HTTP");
  out.rewritten = array(words->size());
  for (const std::string& word : *words) append_bulk(out.rewritten, word);
  find_words(out.rewritten, out.words);
  out.command = {out.rewritten, out.words};
  out.length = end + 1;
  return Status::complete;
}

void find_words(std::string_view frame, std::vector<std::string_view>& words) {
  words.clear();
  size_t at = 0;
  int64_t length = 0;
  read_length(frame, at, length);
  while (at < frame.size()) {
    read_length(frame, at, length);
    words.emplace_back(frame.data() + at, length);
    at += length + 2;
  }
}

}  // namespace treering::resp
