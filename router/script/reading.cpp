#include "script/reading.h"

#include <algorithm>

#include "command/table.h"

namespace treering::script {
namespace {

bool names_api(const Token& token) {
  return token.is("redis") || token.is("server");
}

bool is_any(const Token& token, std::initializer_list<std::string_view> words) {
  return std::ranges::find(words, token.text) != words.end();
}

/// Whether a command touches nothing but the keys that a range of its words names.
bool stays_with_its_keys(const command::Spec& spec) {
  namespace flag = command::flag;
  if (spec.has(flag::selects_db | flag::db_second | flag::db_option | flag::never_runs)) return false;
  if (!spec.has_keys()) return spec.access == command::Access::none;
  return spec.keys.kind == command::KeySpec::Kind::range;
}

}  // namespace

Reading::Reading(std::string_view code) : tokens_(tokens_of(code)), is_binding_(tokens_.size()) {
  for (size_t i = 0; i < tokens_.size(); ++i) {
    if (at(i).is("local")) read_local(i + 1);
    if (at(i).is("for")) read_for(i + 1);
    if (at(i).is("function")) read_function(i + 1);
    if (is_variable(i) && !is_binding_[i] && is_assigned(i + 1)) bind(i, Meaning::other);
  }
}

bool Reading::mentions(std::string_view word) const {
  return std::ranges::any_of(tokens_, [word](const Token& token) { return token.is(word); });
}

bool Reading::is_variable(size_t index) const {
  return at(index).kind == Token::Kind::name && (index == 0 || !is_any(at(index - 1), {".", ":"}));
}

/// Whether what ends before a token may be among the targets of an assignment.
bool Reading::is_assigned(size_t after) const {
  constexpr size_t most_steps = 2000;  // Lua allows 200 targets
  if (!at(after).is(",")) return at(after).is("=");
  for (size_t i = after, steps = 0; steps < most_steps; ++i, ++steps) {
    const Token& token = at(i);
    if (token.is("=")) return true;
    if (is_any(token, {"(", "[", "{"})) {
      i = token.closer;
    } else if (token.kind == Token::Kind::name) {
      if (!is_any(at(i - 1), {",", ".", ":"})) return false;
    } else if (token.kind != Token::Kind::string && !is_any(token, {",", ".", ":"})) {
      return false;
    }
  }
  return true;
}

bool Reading::ends_expression(size_t index) const {
  const Token& token = at(index);
  if (token.kind == Token::Kind::keyword) return !is_any(token, {"and", "or"});
  return token.kind == Token::Kind::name || token.kind == Token::Kind::end || is_any(token, {",", ";", ")"});
}

Reading::Meaning Reading::meaning_of(std::string_view name) const {
  const auto found = meanings_.find(name);
  return found == meanings_.end() ? Meaning::other : found->second;
}

Reading::Meaning Reading::api_function_at(size_t index) const {
  if (!names_api(at(index)) || !at(index + 1).is(".")) return Meaning::other;
  if (at(index + 2).is("call")) return Meaning::call;
  return at(index + 2).is("pcall") ? Meaning::pcall : Meaning::other;
}

/// The index after `KEYS[...]`, or 0 if that is not there.
size_t Reading::key_end(size_t index) const {
  return at(index).is("KEYS") && at(index + 1).is("[") ? at(index + 1).closer + 1 : 0;
}

/// Whether `function(KEYS)` is there.
bool Reading::is_whole_list(size_t index, std::string_view function) const {
  return is_variable(index) && at(index).is(function) && at(index + 1).is("(") && at(index + 2).is("KEYS") &&
         at(index + 3).is(")");
}

void Reading::bind(size_t index, Meaning meaning) {
  is_binding_[index] = true;
  const auto place = meanings_.emplace(at(index).text, meaning).first;
  if (place->second != meaning) place->second = Meaning::other;
}

void Reading::read_local(size_t index) {
  if (at(index).kind != Token::Kind::name) return;
  size_t last = index;
  while (at(last + 1).is(",") && at(last + 2).kind == Token::Kind::name) last += 2;
  size_t value = at(last + 1).is("=") ? last + 2 : 0;  // 0 once the values cannot be followed
  for (size_t name = index; name <= last; name += 2) {
    Meaning meaning = value == 0 ? Meaning::other : api_function_at(value);
    size_t end = meaning == Meaning::other ? 0 : value + 3;
    if (value != 0 && key_end(value) != 0) {
      meaning = Meaning::key;
      end = key_end(value);
    }
    const bool is_alias = end != 0 && ends_expression(end);
    bind(name, is_alias ? meaning : Meaning::other);
    if (is_alias && meaning != Meaning::key) {
      is_binding_[value] = true;
      api_aliases_.push_back(at(name).text);
    }
    value = is_alias && at(end).is(",") ? end + 1 : 0;
  }
}

void Reading::read_for(size_t index) {
  const bool walks_keys = at(index + 3).is("in") && is_whole_list(index + 4, "ipairs") && at(index + 8).is("do");
  for (size_t name = index; at(name).kind == Token::Kind::name; name += 2) {
    bind(name, walks_keys && name == index + 2 ? Meaning::key : Meaning::other);
    if (!at(name + 1).is(",")) break;
  }
}

void Reading::read_function(size_t index) {
  for (; at(index).kind == Token::Kind::name || is_any(at(index), {".", ":", "(", ","}); ++index) {
    if (is_variable(index)) bind(index, Meaning::other);
    if (at(index).is(":")) meanings_["self"] = Meaning::other;
  }
}

/// Whether `redis` is Redis's table wherever it appears, and is only ever read from, by a field's name.
bool Reading::keeps_api() const {
  for (size_t i = 0; i < tokens_.size(); ++i) {
    if (!is_variable(i) || !names_api(at(i))) continue;
    if (is_bound(at(i).text) || !at(i + 1).is(".") || is_assigned(i + 3)) return false;
  }
  return true;
}

/// For a mention of KEYS: whether it leaves the table as it is.
bool Reading::keeps_keys(size_t index) const {
  if (key_end(index) != 0) return !is_assigned(key_end(index));
  if (index >= 1 && at(index - 1).is("#")) return true;
  return index >= 2 && (is_whole_list(index - 2, "ipairs") || is_whole_list(index - 2, "unpack"));
}

bool Reading::has_declared_keys(size_t open) const {
  const size_t close = at(open).closer;
  std::vector<size_t> starts{open + 1};
  for (size_t i = open + 1; i < close; i = std::max(i, at(i).closer) + 1) {
    if (at(i).is(",")) starts.push_back(i + 1);
  }
  const size_t count = starts.size();
  starts.push_back(close + 1);
  const auto length = [&](size_t word) { return starts[word + 1] - starts[word] - 1; };
  const auto is_key = [&](size_t word) {
    if (length(word) == 1) return meaning_of(at(starts[word]).text) == Meaning::key;
    return key_end(starts[word]) == starts[word + 1] - 1;
  };

  std::vector<std::string_view> names;
  for (size_t word = 0; word < std::min<size_t>(count, 2) && length(word) == 1; ++word)
    names.push_back(at(starts[word]).content());
  const command::Spec* spec = names.empty() || names[0].empty() ? nullptr : command::find({{}, names});
  if (spec == nullptr || !stays_with_its_keys(*spec)) return false;
  if (!spec->has_keys()) return true;

  const command::KeySpec& keys = spec->keys;
  const bool ends_with_keys = length(count - 1) == 4 && is_whole_list(starts[count - 1], "unpack");
  const Token& last = at(close - 1);
  const bool may_expand =
      is_any(last, {")", "}", "..."}) || (last.kind == Token::Kind::string && length(count - 1) > 1);
  if (keys.last < -1 || (keys.last == -1 && may_expand && !ends_with_keys)) return false;
  const size_t end = keys.last < 0 ? count : keys.last + 1;
  if (end > count) return ends_with_keys && count == static_cast<size_t>(keys.first) + 1;
  for (size_t word = keys.first; word < end; word += keys.step) {
    if (!is_key(word) && !(ends_with_keys && word == count - 1)) return false;
  }
  return true;
}

bool Reading::uses_only_declared_keys() const {
  if (!keeps_api() || is_bound("KEYS") || is_bound("ipairs") || is_bound("unpack")) return false;
  const auto is_lost = [this](std::string_view alias) { return meaning_of(alias) == Meaning::other; };
  if (std::ranges::any_of(api_aliases_, is_lost)) return false;
  bool calls = false;
  bool keys_may_change = false;
  for (size_t i = 0; i < tokens_.size(); ++i) {
    if (!is_variable(i)) continue;
    if (is_any(at(i), {"_G", "getfenv", "setfenv", "load", "loadstring"})) return false;
    keys_may_change = keys_may_change || (at(i).is("KEYS") && !keeps_keys(i));
    const bool is_direct = api_function_at(i) != Meaning::other;
    if (is_binding_[i]) continue;
    const Meaning meaning = meaning_of(at(i).text);
    if (!is_direct && meaning != Meaning::call && meaning != Meaning::pcall) continue;
    const size_t open = i + (is_direct ? 3 : 1);
    if (!at(open).is("(") || !has_declared_keys(open)) return false;
    calls = true;
  }
  return !calls || !keys_may_change;
}

std::vector<Reading::Call> Reading::raising_calls() const {
  std::vector<Call> calls;
  if (!keeps_api()) return calls;
  for (size_t i = 0; i < tokens_.size(); ++i) {
    if (!is_variable(i) || is_binding_[i]) continue;
    const bool is_direct = api_function_at(i) == Meaning::call;
    const size_t open = i + (is_direct ? 3 : 1);
    if ((is_direct || meaning_of(at(i).text) == Meaning::call) && at(open).is("(")) calls.push_back({i, open});
  }
  return calls;
}

}  // namespace treering::script
