#include "config/shards.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <array>
#include <filesystem>
#include <map>

#include "base/text.h"
#include "config/value.h"

namespace treering::config {
namespace {

constexpr uint16_t memcached_port = 11211;
// Decimal fractions that add up to the limit can pass it in binary. The ring allows for more than this.
constexpr double weight_rounding = 1e-7;

net::Address canonical(net::Address address) {
  address.path = std::filesystem::path(address.path).lexically_normal();
  address.host = lower(address.host);
  in6_addr bytes{};
  std::array<char, INET6_ADDRSTRLEN> text{};
  if (inet_pton(AF_INET6, address.host.c_str(), &bytes) == 1) {
    address.host = inet_ntop(AF_INET6, &bytes, text.data(), text.size());
  }
  if (address.host.starts_with("::ffff:") && address.host.find('.') != std::string::npos) {
    address.host.erase(0, address.host.rfind(':') + 1);
  }
  if (address.host == "localhost") address.host = "127.0.0.1";
  return address;
}

bool reaches(const net::Address& target, const net::Address& listener) {
  if (target.port != listener.port) return false;
  const net::Address to = canonical(target);
  const net::Address on = canonical(listener);
  const bool loopback4 = to.host.starts_with("127.") && to.host.find_first_not_of("0123456789.") == std::string::npos;
  return to == on || (on.host == "0.0.0.0" && loopback4) || (on.host == "::" && to.host == "::1") ||
         (to.host == "0.0.0.0" && on.host == "127.0.0.1") || (to.host == "::" && on.host == "::1");
}

void check_not_router(const ShardEntry& entry, const Config& config) {
  for (const Listen& listen : config.listen) {
    if (!reaches(entry.shard.address, listen.address)) continue;
    throw Error(entry.origin,
                fmt::format("shard address {} is where the router itself listens ({}); change one of them",
                            entry.shard.address.text(), listen.origin));
  }
}

void check_unique(std::map<std::string, std::string>& seen, const std::string& identity, const ShardEntry& entry,
                  std::string_view what, std::string_view text) {
  const auto [first, is_new] = seen.emplace(identity, entry.origin);
  if (is_new) return;
  const std::string where = first->second == entry.origin ? "" : fmt::format(", first at {}", first->second);
  throw Error(entry.origin,
              fmt::format("duplicate shard {0} {1}{2}; give each shard its own {0}", what, shown(text), where));
}

}  // namespace

bool is_shard_name(std::string_view name) {
  // Beyond ASCII, these are the controls and spaces that come with pasted text. UTF-8 sorts as its code points do.
  constexpr auto invisible =
      std::to_array<std::pair<std::string_view, std::string_view>>({{std::string_view("\0", 1), " "},
                                                                    {"\x7f", "\x7f"},
                                                                    {"\u0080", "\u00a0"},
                                                                    {"\u2000", "\u200b"},
                                                                    {"\u2028", "\u2029"},
                                                                    {"\u3000", "\u3000"},
                                                                    {"\ufeff", "\ufeff"}});
  for (size_t at = 0; at < name.size(); ++at) {
    for (const auto& [first, last] : invisible) {
      const std::string_view character = name.substr(at, first.size());
      if (character >= first && character <= last) return false;
    }
  }
  return !name.empty();
}

std::string default_shard_name(const net::Address& address, ring::Placement placement) {
  if (placement == ring::Placement::native) return address.text();
  if (address.is_unix()) return address.path + ":";
  return address.port == memcached_port ? address.host : fmt::format("{}:{}", address.host, address.port);
}

bool same_endpoint(const net::Address& a, const net::Address& b) {
  return a.port == b.port && canonical(a) == canonical(b);
}

void settle_shards(std::span<const ShardEntry> entries, Config& config) {
  std::vector<Shard>& shards = config.shards;
  std::map<std::string, std::string> names;
  std::map<std::string, std::string> addresses;
  double total_weight = 0;
  for (const ShardEntry& entry : entries) {
    Shard& shard = shards.emplace_back(entry.shard);
    if (shards.size() > ring::max_members) {
      throw Error(entry.origin, fmt::format("there are more than {} shards; remove some", ring::max_members));
    }
    if (shard.name.empty()) shard.name = shard.primary;
    if (shard.name.empty()) shard.name = default_shard_name(shard.address, config.ring.placement);
    if (!is_shard_name(shard.name)) {
      throw Error(entry.origin,
                  fmt::format("the default name {} has a space; give the shard a name", shown(shard.name)));
    }
    const std::string server = shard.sentinels.empty() ? canonical(shard.address).text()
                                                       : canonical(shard.sentinels[0]).text() + shard.where();
    check_unique(addresses, server, entry, "address", shard.where());
    check_unique(names, shard.name, entry, "name", shard.name);
    if (shard.sentinels.empty()) check_not_router(entry, config);
    if (!entry.login.password.empty()) config.backend.logins[shard.name] = entry.login;
    try {
      ring::check_weight({shard.name, shard.weight}, config.ring.placement);
    } catch (const std::invalid_argument& error) {
      throw Error(entry.origin, error.what());
    }
    total_weight += shard.weight;
    if (config.ring.placement != ring::Placement::modula && total_weight > ring::max_total_weight + weight_rounding) {
      throw Error(entry.origin, fmt::format("the weights add up to more than {}; divide them all by one number",
                                            ring::max_total_weight));
    }
  }
}

}  // namespace treering::config
