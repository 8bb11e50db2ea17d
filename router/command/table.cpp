#include "command/table.h"

#include <fmt/core.h>

#include <array>

#include "base/text.h"
#include "command/entries.h"
#include "resp/writer.h"

namespace treering::command {
namespace {

constexpr size_t longest_name = 32;
constexpr size_t slot_count = 2048;

constexpr uint32_t mix(uint32_t hash, std::string_view word) {
  for (const char c : word) hash = hash * 37 + (static_cast<unsigned char>(c) | 0x20U);
  return hash;
}

struct Slot {
  const Spec* spec = nullptr;
  bool has_subcommands = false;
};

/// An open-addressed hash table of the entries.
constexpr auto slots = [] {
  std::array<Slot, slot_count> out{};
  std::array<bool, slot_count> taken{};
  for (const Spec& spec : entries) {
    size_t at = mix(0, spec.name) % slot_count;
    while (taken[at]) at = (at + 1) % slot_count;
    taken[at] = true;
    const Spec* next = &spec + 1;
    out[at] = {&spec, next != std::end(entries) && next->name.starts_with(spec.name) &&
                          next->name.substr(spec.name.size()).starts_with('|')};
  }
  return out;
}();

template <typename Matches>
const Slot& probe(uint32_t hash, Matches matches) {
  size_t at = hash % slot_count;
  while (slots[at].spec != nullptr && !matches(slots[at].spec->name)) at = (at + 1) % slot_count;
  return slots[at];
}

/// Redis prints a client's word as a C string of limited length.
std::string_view shown(std::string_view word, size_t most) {
  return word.substr(0, std::min(most, word.find('\0')));
}

}  // namespace

std::span<const Spec> table() {
  return entries;
}

const Spec* find(const resp::Command& command) {
  const std::string_view word = command[0];
  if (word.size() > longest_name) return nullptr;
  const uint32_t hash = mix(0, word);
  const Slot& slot = probe(hash, [word](std::string_view name) {
    return std::equal(name.begin(), name.end(), word.begin(), word.end(),
                      [](char known, char given) { return known == to_lower(given) && known != '|'; });
  });
  if (!slot.has_subcommands || command.size() < 2 || command[1].size() > longest_name) return slot.spec;
  const Slot& inner = probe(mix(mix(hash, "|"), command[1]), [&](std::string_view name) {
    return name.starts_with(slot.spec->name) && name.find('|') == word.size() &&
           same_word(name.substr(word.size() + 1), command[1]);
  });
  return inner.spec != nullptr ? inner.spec : slot.spec;
}

std::string unknown_command(const resp::Command& command) {
  constexpr size_t most = 128;
  std::string arguments;
  for (size_t i = 1; i < command.size() && arguments.size() < most; ++i) {
    arguments += fmt::format("'{}' ", shown(command[i], most - arguments.size()));
  }
  return resp::error(
      fmt::format("ERR unknown command '{}', with args beginning with: {}", shown(command[0], most), arguments));
}

std::string unknown_subcommand(const resp::Command& command) {
  return resp::error(
      fmt::format("ERR unknown subcommand '{}'. Try {} HELP.", shown(command[1], 128), upper(command[0])));
}

std::string wrong_arity(std::string_view name) {
  return resp::error(fmt::format("ERR wrong number of arguments for '{}' command", name));
}

std::string_view name_of(Access access) {
  constexpr std::array names{"none", "read", "read", "write"};
  return names.at(static_cast<size_t>(access));
}

std::string_view name_of(Route route) {
  constexpr std::array names{"forward",  "split",    "gather",      "blocking", "script",     "broadcast",
                             "keyspace", "anywhere", "transaction", "pubsub",   "connection", "clients",
                             "info",     "ring",     "refuse",      "container"};
  static_assert(names.size() == static_cast<size_t>(Route::container) + 1);
  return names.at(static_cast<size_t>(route));
}

}  // namespace treering::command
