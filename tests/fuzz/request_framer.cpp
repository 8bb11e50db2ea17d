#include "resp/request_framer.h"

#include "support.h"

namespace treering::fuzz {
namespace {

struct RequestReader {
  resp::RequestLimits limits;
  resp::RequestFramer framer = {};

  resp::Status next(std::string_view input, size_t& length, std::vector<std::string>& contents) {
    resp::Framed out;
    const resp::Status status = framer.next(input, limits, out);
    if (status == resp::Status::invalid) {
      require(!out.error.empty(), "a refusal has a reason");
      contents.push_back(out.error);
    } else if (status == resp::Status::complete) {
      length = out.length;
      check(input.substr(0, length), out.command);
      contents.push_back(encode(out.command.words));
    }
    return status;
  }

  void check(std::string_view taken, const resp::Command& command) const {
    if (command.size() == 0) return;
    require(command.frame == encode(command.words), "a shard is sent exactly the words that were routed");
    if (!taken.starts_with('*')) return require(taken.size() <= limits.inline_bytes + 1, "a line keeps to its limit");
    require(command.frame == taken, "an array is passed on as it came");
    require(command.size() <= limits.words && taken.size() <= limits.request_bytes + 2, "an array keeps to its limits");
    for (const std::string_view word : command.words)
      require(word.size() <= limits.word_bytes, "a word keeps to its limit");
  }
};

void check_requests(std::string_view stream) {
  read_every_way(RequestReader{.limits = {}}, stream);
  read_every_way(RequestReader{.limits = {.words = 3, .word_bytes = 8, .request_bytes = 24, .inline_bytes = 16}},
                 stream);
}

}  // namespace
}  // namespace treering::fuzz

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  treering::fuzz::check_requests(treering::fuzz::as_text(data, size));
  return 0;
}
