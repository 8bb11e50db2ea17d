#include "resp/reply_framer.h"

#include <charconv>

#include "support.h"

namespace treering::fuzz {
namespace {

struct ReplyReader {
  resp::ReplyFramer framer;

  resp::Status next(std::string_view input, size_t& length, std::vector<std::string>& /*contents*/) {
    return framer.next(input, length);
  }
};

/// A second opinion on where a value ends, by plain recursion.
void take_value(std::string_view& rest) {
  const size_t end = rest.find("\r\n");
  require(end != std::string_view::npos && end > 0, "a value starts with a line");
  const char type = rest[0];
  int64_t count = 0;
  std::from_chars(rest.data() + 1, rest.data() + end, count);
  rest.remove_prefix(end + 2);
  if (count < 0) return;
  if (type == '$' || type == '=' || type == '!') {
    require(rest.size() >= static_cast<size_t>(count) + 2, "a string is all there");
    rest.remove_prefix(count + 2);
  }
  int64_t inner = 0;
  if (type == '*' || type == '~' || type == '>') inner = count;
  if (type == '%') inner = 2 * count;
  if (type == '|') inner = 2 * count + 1;
  for (; inner > 0; --inner) take_value(rest);
}

void check_replies(std::string_view stream) {
  const Reading reading = read_every_way(ReplyReader(), stream);
  std::string_view rest = stream;
  for (const size_t length : reading.lengths) {
    std::string_view frame = rest.substr(0, length);
    take_value(frame);
    require(frame.empty(), "a frame is one value");
    rest.remove_prefix(length);
  }
  const std::string wrapped = "$" + std::to_string(stream.size()) + "\r\n" + std::string(stream) + "\r\n";
  require(read_in_steps(ReplyReader(), wrapped, wrapped.size()).lengths == std::vector{wrapped.size()},
          "any bytes in a string stay data");
}

}  // namespace
}  // namespace treering::fuzz

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  treering::fuzz::check_replies(treering::fuzz::as_text(data, size));
  return 0;
}
