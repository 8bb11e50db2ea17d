#include "script/library_replies.h"

#include <algorithm>

#include "resp/writer.h"
#include "script/rewrite.h"

namespace treering::script {
namespace {

/// A map, or an array that stands for one, with another value for one of its names.
std::string with_field(resp::Value map, std::string_view name, std::string_view value) {
  const std::string_view old = map.find(name).frame();
  std::string frame(map.frame());
  return old.empty() ? frame : frame.replace(old.data() - map.frame().data(), old.size(), value);
}

bool is_own_function(resp::Value function) {
  return function.find("name").text().starts_with(own_function_prefix);
}

/// The checksum of Redis's dumps: CRC-64 with the Jones polynomial, reflected.
uint64_t dump_checksum(std::string_view bytes) {
  uint64_t crc = 0;
  for (const unsigned char byte : bytes) {
    crc ^= byte;
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) != 0 ? 0x95ac9329ac4bc9b5 : 0);
  }
  return crc;
}

std::string unguarded_call(resp::Value running) {
  std::vector<std::string_view> words;
  for (const resp::Value word : running.find("command").elements()) words.push_back(word.text());
  const std::string_view name = running.find("name").text();
  if (!name.starts_with(guarded_prefix) || words.size() < 5) return std::string(running.frame());
  words[1].remove_prefix(guarded_prefix.size());
  words.resize(words.size() - 2);
  const std::string renamed = with_field(running, "name", resp::bulk(name.substr(guarded_prefix.size())));
  return with_field(resp::Value(renamed), "command", resp::bulks(words));
}

}  // namespace

std::string unguarded_list(resp::Value list) {
  if (!list.is_aggregate()) return std::string(list.frame());
  std::string reply = resp::array(list.size());
  for (const resp::Value library : list.elements()) {
    std::vector<resp::Value> functions = library.find("functions").elements();
    std::erase_if(functions, is_own_function);
    std::string listed = resp::array(functions.size());
    for (const resp::Value function : functions) listed += function.frame();
    const std::string code = resp::bulk(original_library(library.find("library_code").text()));
    reply += with_field(resp::Value(with_field(library, "functions", listed)), "library_code", code);
  }
  return reply;
}

/// A dump is a record for each library, then the version of the format in two bytes and a checksum in eight.
std::string unguarded_dump(resp::Value dump, resp::Value list) {
  constexpr std::string_view library_record = "\xf5";
  constexpr std::string_view long_length = "\x80";
  constexpr size_t footer = 10;
  std::string payload;
  bool differs = false;
  for (const resp::Value library : list.elements()) {
    const std::string_view stored = library.find("library_code").text();
    const std::string code = original_library(stored);
    differs = differs || is_guarded_library(stored);
    payload.append(library_record).append(long_length);
    for (int shift = 24; shift >= 0; shift -= 8) payload += static_cast<char>(code.size() >> shift);
    payload += code;
  }
  if (!differs || dump.is_error() || dump.text().size() < footer) return std::string(dump.frame());
  payload += dump.text().substr(dump.text().size() - footer, 2);
  const uint64_t checksum = dump_checksum(payload);
  for (int shift = 0; shift < 64; shift += 8) payload += static_cast<char>(checksum >> shift);
  return resp::bulk(payload);
}

std::string unguarded_stats(resp::Value stats, resp::Value list) {
  if (!stats.is_aggregate()) return std::string(stats.frame());
  const resp::Value engines = stats.find("engines");
  const resp::Value engine = engines.find("LUA");
  const resp::Value running = stats.find("running_script");
  const int64_t count = engine.find("functions_count").integer().value_or(0);
  // A shard that is busy lists nothing. If it runs a guarded function, its other libraries will have the guard too.
  int64_t own = running.find("name").text().starts_with(guarded_prefix) ? count / 2 : 0;
  if (list.is_aggregate()) own = 0;
  for (const resp::Value library : list.elements())
    own += std::ranges::count_if(library.find("functions").elements(), is_own_function);
  const std::string counted = with_field(engine, "functions_count", resp::integer(std::max<int64_t>(count - own, 0)));
  const std::string reply = with_field(stats, "engines", with_field(engines, "LUA", counted));
  return with_field(resp::Value(reply), "running_script", unguarded_call(running));
}

}  // namespace treering::script
