#include "script/brief.h"

#include <algorithm>
#include <array>

#include "script/arcs.h"
#include "script/rewrite.h"

namespace treering::script {
namespace {

/// A prefix or a * member, and what is hashed for it.
using Rule = std::pair<std::string_view, std::string_view>;

/// In the order of precedence that ring/rules.h gives them.
std::vector<Rule> rules_of(const ring::Rules& rules, bool by_content) {
  std::vector<Rule> found;
  for (const std::string& prefix : rules.colocate) {
    if (!by_content) found.emplace_back(prefix, prefix);
  }
  for (const auto& group : rules.groups) {
    for (const std::string_view member : group) {
      if (member.starts_with('*') == by_content) found.emplace_back(member.substr(by_content ? 1 : 0), group.front());
    }
  }
  std::ranges::sort(found, [](const Rule& a, const Rule& b) {
    return a.first.size() != b.first.size() ? a.first.size() > b.first.size() : a.first < b.first;
  });
  return found;
}

}  // namespace

std::string Brief::encode(const topology::Topology& topology, unsigned db, unsigned reserved_db,
                          std::string_view arcs_id) const {
  constexpr auto mode_names = std::to_array<std::string_view>({"fixed", "seek", "roam", "copies"});
  std::string bytes;
  const auto add = [&bytes](std::initializer_list<std::string_view> words) {
    for (const std::string_view word : words) {
      for (int shift = 24; shift >= 0; shift -= 8) bytes += static_cast<char>(word.size() >> shift);
      bytes += word;
    }
  };
  const ring::Rules& rules = topology.ring().rules();
  add({mode_names.at(static_cast<size_t>(mode)), std::to_string(db), std::to_string(reserved_db), guard_hash(rules),
       std::to_string(modulus_of(topology)), rules.hash_tag, arcs_id});
  for (const auto& [text, part] : rules_of(rules, false)) add({"prefix", text, part});
  for (const auto& [text, part] : rules_of(rules, true)) add({"content", text, part});
  for (const std::string& key : brought) add({"brought", key});
  if (adopted) add({"adopted", *adopted, witness});
  return bytes;
}

}  // namespace treering::script
