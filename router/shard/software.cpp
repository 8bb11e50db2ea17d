#include "shard/software.h"

#include <algorithm>

#include "base/text.h"

namespace treering::shard {

Software Software::from_info(std::string_view info) {
  const auto field = [info](std::string_view name) { return std::string(resp::info_field(info, name)); };
  const std::string redis = field("redis_version");
  const std::string valkey = field("valkey_version");
  if (redis.empty()) return {};
  return {valkey.empty() ? "Redis" : "Valkey", valkey.empty() ? redis : valkey, redis,
          field(field("server_mode").empty() ? "redis_mode" : "server_mode")};
}

Software Software::from_hello(resp::Value hello) {
  const std::string version(hello.find("version").text());
  if (version.empty()) return {};
  const bool is_valkey = hello.find("server").text() == "valkey";
  return {is_valkey ? "Valkey" : "Redis", version, is_valkey ? "7.2.4" : version,
          std::string(hello.find("mode").text())};
}

std::string Software::release() const {
  return version.empty() ? "" : name + " " + version.substr(0, version.rfind('.'));
}

// Valkey writes Redis 7.2's dumps up to 8.1. From 9 on it has a format of its own, and reads none of Redis 7.4's.
std::string Software::dump_version() const {
  const bool has_own_format = name == "Valkey" && !is_older(version, "9");
  if (has_own_format) return "7.3." + version.substr(0, version.rfind('.'));
  return redis_version.substr(0, redis_version.rfind('.'));
}

bool is_older(std::string_view version, std::string_view other) {
  const auto number = [](std::string_view part) { return parse_integer(part).value_or(0); };
  return std::ranges::lexicographical_compare(split(version, "."), split(other, "."), {}, number, number);
}

}  // namespace treering::shard
