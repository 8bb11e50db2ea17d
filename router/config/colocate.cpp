#include "config/colocate.h"

#include <utility>
#include <vector>

#include "config/print.h"
#include "config/read.h"

namespace treering::config {
namespace {

/// A word such as [app]: is a prefix.
bool opens_group(std::string_view word) {
  return word.starts_with("[*") || (word.starts_with('[') && word.find(']') == std::string_view::npos);
}

/// A variable's words in the shape that a file gives them.
std::vector<Value> bracketed_items(const Value& variable) {
  constexpr std::string_view form = "prefixes and groups, with each group in one pair of brackets, as in a,[b,c]";
  std::vector<Value> items;
  bool open = false;
  for (Value& word : read_list(variable)) {
    if (!open && !opens_group(word.text)) {
      items.push_back(std::move(word));
      continue;
    }
    if (!open) {
      items.push_back({Value::Kind::list, variable.key, variable.origin});
      word.text.erase(0, 1);
    }
    open = !word.text.ends_with(']');
    if (!open) word.text.pop_back();
    if (word.text.find_first_of("[]") != std::string::npos) variable.must_be(form);
    if (!word.text.empty()) items.back().items.push_back(std::move(word));
  }
  if (open) variable.must_be(form);
  return items;
}

std::string read_prefix(const Value& item) {
  std::string text = read_text(item);
  if (text.empty()) item.must_be("a list of prefixes, each of at least one character");
  return text;
}

}  // namespace

void read_colocate(const Value& value, Config& config) {
  ring::Rules rules;
  for (const Value& item : value.kind == Value::Kind::plain ? bracketed_items(value) : read_list(value)) {
    if (item.kind == Value::Kind::list) {
      std::vector<std::string>& group = rules.groups.emplace_back();
      for (const Value& member : item.items) group.push_back(read_prefix(member));
    } else {
      rules.colocate.push_back(read_prefix(item));
    }
  }
  try {
    ring::check_rules(rules);
  } catch (const std::invalid_argument& error) {
    throw Error(value.origin, error.what());
  }
  config.ring.colocate = std::move(rules.colocate);
  config.ring.groups = std::move(rules.groups);
}

std::string print_colocate(const Config& config) {
  std::vector<std::string> items;
  for (const std::string& prefix : config.ring.colocate) items.push_back(print_text(prefix));
  for (const auto& group : config.ring.groups) items.push_back(print_list(group));
  return print_items(items);
}

}  // namespace treering::config
