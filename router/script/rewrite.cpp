#include "script/rewrite.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <map>

#include "base/text.h"
#include "command/table.h"
#include "ring/names.h"
#include "script/guard/guard_cure.lua.h"
#include "script/guard/guard_entry.lua.h"
#include "script/guard/guard_judge.lua.h"
#include "script/guard/guard_library.lua.h"
#include "script/guard/guard_ring.lua.h"
#include "script/guard/hashes/hash_arithmetic.lua.h"
#include "script/guard/hashes/hash_crc.lua.h"
#include "script/guard/hashes/hash_fnv.lua.h"
#include "script/guard/hashes/hash_hsieh.lua.h"
#include "script/guard/hashes/hash_jenkins.lua.h"
#include "script/guard/hashes/hash_md5.lua.h"
#include "script/guard/hashes/hash_murmur.lua.h"
#include "script/guard/hashes/hash_one_at_a_time.lua.h"
#include "script/guard/hashes/hash_xxh3.lua.h"
#include "script/hex.h"
#include "script/reading.h"

namespace treering::script {
namespace {

/// A hash's name begins with that of its family, which is how guard_ring.lua finds it.
struct HashFamily {
  std::string_view name;
  std::string_view code;
};
constexpr auto hash_families = std::to_array<HashFamily>({{"xxh3", lua::hash_xxh3},
                                                          {"fnv", lua::hash_fnv},
                                                          {"one_at_a_time", lua::hash_one_at_a_time},
                                                          {"md5", lua::hash_md5},
                                                          {"crc", lua::hash_crc},
                                                          {"murmur", lua::hash_murmur},
                                                          {"jenkins", lua::hash_jenkins},
                                                          {"hsieh", lua::hash_hsieh}});

/// Starts a guarded library's second line. Its last line is a comment that holds the original in hexadecimal.
constexpr std::string_view library_mark = "--[[guarded by treering]]";
constexpr std::string_view original_mark = "\n--";

/// A chunk as a function on one line, with no more spaces than it needs: a shard hashes it for every EVAL.
std::string as_function(std::string_view chunk) {
  const auto is_word = [](const Token& token) {
    return token.kind != Token::Kind::symbol && token.kind != Token::Kind::string;
  };
  std::string line = "function(...)";
  Token previous{Token::Kind::symbol};
  for (const Token& token : tokens_of(chunk)) {
    const bool would_join = (is_word(previous) && is_word(token)) || (previous.is("-") && token.is("-")) ||
                            (previous.kind == Token::Kind::number && token.is("..")) ||
                            (previous.is("..") && token.kind == Token::Kind::number);
    line.append(would_join ? " " : "").append(token.text);
    previous = token;
  }
  return line + "end";
}

/// Ends where the table of shapes must follow. With no family, it has all the hashes.
std::string make_guard(const HashFamily* only) {
  std::string hashes;
  for (const HashFamily& family : hash_families) {
    if (only == nullptr || only == &family) hashes += fmt::format("{}={},", family.name, as_function(family.code));
  }
  return fmt::format("local __treering=({}){{judge={},ring={},cure={},arithmetic={},hashes={{{}}},shapes=",
                     as_function(lua::guard_entry), as_function(lua::guard_judge), as_function(lua::guard_ring),
                     as_function(lua::guard_cure), as_function(lua::hash_arithmetic), hashes);
}

std::string_view guard_for(std::string_view hash) {
  static const auto guards = [] {
    std::array<std::string, hash_families.size()> made;
    for (size_t i = 0; i < made.size(); ++i) made[i] = make_guard(&hash_families[i]);
    return made;
  }();
  const auto has_it = [hash](const HashFamily& family) { return hash.starts_with(family.name); };
  return guards.at(std::ranges::find_if(hash_families, has_it) - hash_families.begin());
}

/// 1 for a read whose one key comes first, 3 for a read of which every word is a key, and one more for such writes.
/// The guard asks the shard about any other command.
int shape_of(std::string_view name) {
  namespace flag = command::flag;
  const command::Spec* spec = name.empty() ? nullptr : command::find({{}, {&name, 1}});
  if (spec == nullptr || spec->has(flag::db_second | flag::db_option | flag::never_runs)) return 0;
  const command::KeySpec& keys = spec->keys;
  if (keys.kind != command::KeySpec::Kind::range || keys.first != 1 || keys.step != 1) return 0;
  if (keys.last != 1 && keys.last != -1) return 0;
  return (keys.last == 1 ? 1 : 3) + (spec->reads() ? 0 : 1);
}

/// Closes the guard with the shapes of the commands that the code names.
std::string guard_ending(const Reading& reading) {
  std::map<std::string_view, int> shapes;
  for (const Token& token : reading.tokens()) {
    if (const int shape = shape_of(token.content()); shape != 0) shapes.emplace(token.content(), shape);
  }
  std::string text = "{";
  for (const auto& [name, shape] : shapes) text += fmt::format("['{}']={},", name, shape);
  return text + "}};";
}

std::string shadows(const Reading& reading) {
  return std::string("local redis=__treering.api;") + (reading.mentions("server") ? "local server=redis;" : "");
}

/// Turns `redis.call(x)` into `call(check(x))`, so that an error of Redis's comes from the line that the user wrote.
std::string with_checked_calls(std::string_view code, const Reading& reading) {
  struct Edit {
    size_t length;
    std::string_view text;
  };
  const auto offset = [&](size_t token) -> size_t { return reading.tokens()[token].text.data() - code.data(); };
  std::map<size_t, Edit> edits;
  for (const auto [callee, open] : reading.raising_calls()) {
    const std::string_view replaced = code.substr(offset(callee), offset(open) + 1 - offset(callee));
    if (replaced.find_first_of("\r\n") != std::string_view::npos) continue;
    edits[offset(callee)] = {replaced.size(), "__treering.call(__treering.check("};
    edits[offset(reading.tokens()[open].closer)] = {0, ")"};
  }
  std::string text;
  size_t copied = 0;
  for (const auto& [start, edit] : edits) {
    text.append(code.substr(copied, start - copied)).append(edit.text);
    copied = start + edit.length;
  }
  return text.append(code.substr(copied));
}

/// With its line break. A shebang that has none is the whole text, which Redis refuses.
std::string_view shebang_of(std::string_view text) {
  if (!text.starts_with("#!")) return {};
  return text.substr(0, std::min(text.find('\n'), text.size()) + 1);
}

}  // namespace

Conduct conduct_of(std::string_view body) {
  const Reading reading(body.substr(shebang_of(body).size()));
  if (!reading.is_well_formed() || (body.starts_with("#!") && !shebang_of(body).ends_with('\n')))
    return Conduct::broken;
  return reading.uses_only_declared_keys() ? Conduct::plain : Conduct::open;
}

std::string_view guard_hash(const ring::Rules& rules) {
  return rules.placement == ring::Placement::native ? "xxh3" : ring::hash_names.at(static_cast<size_t>(rules.hash));
}

std::string GuardedText::light_text() const {
  return shebang + "local __treering=loadstring(table.remove(ARGV),'@user_script'){" + rest;
}

std::string GuardedText::carried_guard() const {
  return std::string(guard) + "(...)[1]}return __treering";
}

GuardedText guard_script(std::string_view body, std::string_view hash) {
  const std::string_view shebang = shebang_of(body);
  const std::string_view code = body.substr(shebang.size());
  const Reading reading(code);
  return {std::string(shebang), guard_for(hash),
          fmt::format("{}{}return __treering.run(function({}){}\nend,KEYS,ARGV)", guard_ending(reading),
                      shadows(reading), reading.mentions("...") ? "..." : "", with_checked_calls(code, reading))};
}

std::string guard_library(std::string_view code) {
  static const std::string guard = make_guard(nullptr);
  const std::string original = original_library(code);
  const std::string_view shebang = shebang_of(original);
  const std::string_view rest = std::string_view(original).substr(shebang.size());
  const Reading reading(rest);
  if (!same_word(shebang.substr(0, 5), "#!lua") || !shebang.ends_with('\n') || !reading.is_well_formed()) return {};
  return fmt::format("{}{}{}{}({})(__treering,'{}');{}{}{}{}", shebang, library_mark, guard, guard_ending(reading),
                     as_function(lua::guard_library), guarded_prefix, shadows(reading),
                     with_checked_calls(rest, reading), original_mark, to_hex(original));
}

bool is_guarded_library(std::string_view code) {
  return code.substr(shebang_of(code).size()).starts_with(library_mark);
}

std::string original_library(std::string_view code) {
  const size_t at = is_guarded_library(code) ? code.rfind(original_mark) : std::string_view::npos;
  return at == std::string_view::npos ? std::string(code) : from_hex(code.substr(at + original_mark.size()));
}

}  // namespace treering::script
