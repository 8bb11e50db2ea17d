#include "resp/inline.h"

#include "base/text.h"
#include "support.h"

namespace treering::fuzz {
namespace {

using Words = std::vector<std::string>;

std::string in_quotes(std::string_view word) {
  return '"' + escaped(word) + '"';
}

void check_line(std::string_view line) {
  require(resp::split_inline(in_quotes(line)) == Words{std::string(line)}, "any bytes can be typed as one word");

  const auto words = resp::split_inline(line);
  if (line.find_first_of("\"'\v\f") == std::string_view::npos) {
    const auto pieces = split(line, " \t\r\n");
    require(words == Words(pieces.begin(), pieces.end()), "a line with no quotes is cut at its spaces");
  }
  if (!words) return;
  std::string again;
  size_t bytes = 0;
  for (const std::string& word : *words) {
    again += in_quotes(word) + " ";
    bytes += word.size();
  }
  require(bytes <= line.size(), "the words are no longer than the line");
  require(resp::split_inline(again) == words, "quoted words read back the same");
  require(resp::split_inline(" " + std::string(line) + "\r") == words, "space round a line changes nothing");
}

}  // namespace
}  // namespace treering::fuzz

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  treering::fuzz::check_line(treering::fuzz::as_text(data, size));
  return 0;
}
