#include "shard/echo_framing.h"

#include <utility>

#include "base/text.h"
#include "command/table.h"
#include "resp/value.h"
#include "resp/writer.h"

namespace treering::shard {
namespace {

/// A server that is busy or loading refuses the ECHO too. That is believed only after a reply that is the same refusal,
/// or that holds no error at all.
bool is_refused_echo(std::string_view reply, resp::Value next) {
  for (const std::string_view code : {"BUSY ", "LOADING ", "MASTERDOWN ", "NOPERM ", "ERR unknown command"}) {
    if (!next.is_error(code)) continue;
    if (reply.starts_with("-EXECABORT ")) return true;  // no script has run
    return reply[0] == '-' ? resp::Value(reply).is_error(code) : reply.find("\n-") == std::string_view::npos;
  }
  return false;
}

}  // namespace

bool can_break_framing(std::string_view frame) {
  size_t at = 0;
  int64_t length = 0;
  resp::read_length(frame, at, length);
  resp::read_length(frame, at, length);
  const std::string_view name = frame.substr(at, length);
  const command::Spec* spec = command::find({{}, {&name, 1}});
  return spec != nullptr && spec->has(command::flag::can_garble);
}

std::string EchoFraming::command() {
  if (secret_.empty()) secret_ = random_hex(16);
  return resp::command("ECHO", word(made_++));
}

EchoFraming::Reply EchoFraming::found(std::string_view frame, size_t length) {
  ++received_;
  framer_ = {};
  first_length_ = searched_ = 0;
  forgetting_ = false;
  return {frame, length};
}

size_t EchoFraming::forget() {
  forgetting_ = true;
  first_length_ = 0;
  return std::exchange(searched_, 0);
}

EchoFraming::Reply EchoFraming::next(std::string_view input) {
  if (first_length_ == 0 && !forgetting_) framer_.next(input, first_length_);
  if (first_length_ > 0) {
    std::string_view rest = input.substr(first_length_);
    const resp::Value second = rest.starts_with('-') ? resp::Value::take(rest) : resp::Value();
    const std::string_view first = input.substr(0, first_length_);
    if (refused_ ? second.is_error() : is_refused_echo(first, second))
      return found(first, first.size() + second.frame().size());
  }
  const std::string echo = resp::bulk(word(received_));
  const size_t end = input.find(echo, searched_);
  if (end == std::string_view::npos) {
    searched_ = input.size() - std::min(input.size(), echo.size());
    return {};
  }
  if (forgetting_) return found(resp::ok, end + echo.size());
  const bool one_line = input[0] != '-' || input.find_first_of("\r\n") + 2 == end;
  if (end == first_length_ && end > 0 && one_line) return found(input.substr(0, end), end + echo.size());
  const std::string_view bytes = input.substr(0, end - std::min<size_t>(end, 2));
  mended_ = bytes.starts_with('-') ? resp::error(bytes.substr(1))
                                   : resp::error("ERR the command ran, but a script's error garbled its reply: " +
                                                 std::string(bytes.substr(0, 1024)));
  return found(mended_, end + echo.size());
}

}  // namespace treering::shard
