#include "script/cure.h"

#include <algorithm>

namespace treering::script {
namespace {

/// The start of a key that can stand in a configuration and in a message with no escapes.
std::string_view usable_start(std::string_view key) {
  constexpr size_t longest = 64;
  const auto is_usable = [](char c) { return c >= ' ' && c <= '~' && c != '"' && c != '\\' && c != '*'; };
  key = key.substr(0, longest);
  return key.substr(0, std::ranges::find_if_not(key, is_usable) - key.begin());
}

std::string_view up_to(std::string_view text, size_t colon) {
  return colon == std::string_view::npos ? text : text.substr(0, colon + 1);
}

}  // namespace

std::vector<std::string> curing_prefixes(std::span<const std::string_view> keys) {
  constexpr size_t most_members = 8;
  if (keys.empty()) return {};
  std::string_view common = usable_start(keys[0]);
  for (const std::string_view key : keys)
    common = common.substr(0, std::ranges::mismatch(common, key).in1 - common.begin());
  if (!common.empty()) return {std::string(up_to(common, common.rfind(':')))};

  std::vector<std::string> members;
  for (const std::string_view key : keys) {
    const std::string_view member = up_to(usable_start(key), key.find_first_of(":}"));
    if (std::ranges::find(members, member) == members.end()) members.emplace_back(member);
    if (member.empty() || members.size() > most_members) return {};
  }
  return members;
}

std::string curing_line(std::span<const std::string_view> keys) {
  const std::vector<std::string> prefixes = curing_prefixes(keys);
  if (prefixes.empty()) return {};
  std::string list;
  for (const std::string& prefix : prefixes) list.append(list.empty() ? "[\"" : ", \"").append(prefix).append("\"");
  return prefixes.size() > 1 ? "colocate = [" + list + "]]" : "colocate = " + list + "]";
}

}  // namespace treering::script
