#include "command/keys.h"

#include "base/text.h"
#include "command/table.h"
#include "support.h"

namespace treering::fuzz {
namespace {

command::Positions checked_keys(const command::Spec& spec, const std::vector<std::string_view>& words) {
  const resp::OwnedCommand request(words);
  require(command::find(request) == &spec, "a command is found by its name, in either case");
  command::Positions keys{0};
  command::find_keys(spec.keys, request, keys);
  uint32_t previous = 0;
  for (const uint32_t at : keys) {
    require(at > previous && at < words.size(), "keys are among the arguments, in order and once each");
    previous = at;
  }
  if (spec.keys.kind == command::KeySpec::Kind::streams) {
    const command::StreamRead read = command::parse_stream_read(request);
    require(read.block < words.size(), "BLOCK's time is among the arguments");
    require(read.count == 0 || read.first_key + 2 * read.count == words.size(), "every stream has an id");
  }
  if (spec.keys.kind == command::KeySpec::Kind::sort) {
    for (const uint32_t at : command::parse_sort(request).patterns) {
      require(at < words.size() && words[at].find('*') != std::string_view::npos, "a pattern is an argument with a *");
    }
  }
  return keys;
}

void check_command(const std::vector<std::string_view>& words) {
  if (words.empty()) return;
  const command::Spec* spec = command::find(resp::OwnedCommand(words));
  if (spec == nullptr || !spec->accepts(words.size())) return;
  require(same_word(split(spec->name, "|").front(), words.front()), "no other word finds a command");
  std::vector<std::string> capitals;
  capitals.reserve(words.size());
  for (const std::string_view word : words) capitals.push_back(upper(word));
  require(checked_keys(*spec, words) == checked_keys(*spec, {capitals.begin(), capitals.end()}), "case moves no key");
}

/// The input is a command as it stands. Its first two bytes also pick one from the table, for the rest as arguments.
void check_keys(std::string_view input) {
  check_command(split(input, " "));
  if (input.size() < 2) return;
  const size_t pick = static_cast<uint8_t>(input[0]) * size_t{256} + static_cast<uint8_t>(input[1]);
  std::vector<std::string_view> words = split(command::table()[pick % command::table().size()].name, "|");
  for (const std::string_view word : split(input.substr(2), " ")) words.push_back(word);
  check_command(words);
}

}  // namespace
}  // namespace treering::fuzz

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  treering::fuzz::check_keys(treering::fuzz::as_text(data, size));
  return 0;
}
