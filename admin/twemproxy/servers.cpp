#include "twemproxy/servers.h"

#include <fmt/core.h>

#include "config/character.h"
#include "config/value.h"
#include "ring/members.h"

namespace treering::admin::twemproxy {
namespace {

/// twemproxy cuts the text that it hashes for a point at 272 bytes, and that ends in a dash and up to five digits.
constexpr size_t longest_name = 266;
constexpr double least_weight = 0.001;
constexpr uint16_t unnamed_port = 11211;

/// Removes the last separator and what follows it, and returns what followed.
std::optional<std::string> take_last(std::string& text, char separator) {
  const size_t at = text.rfind(separator);
  if (at == std::string::npos) return std::nullopt;
  std::string last = text.substr(at + 1);
  text.erase(at);
  return last;
}

std::optional<net::Address> read_address(std::string text, const std::string& origin) {
  try {
    if (text.starts_with('/')) return net::Address::parse("unix:" + text);
    const int64_t port = read_digits(take_last(text, ':').value_or("")).value_or(0);
    if (port == 0) return std::nullopt;
    const bool bare_ipv6 = text.find(':') != std::string::npos && !text.starts_with('[');
    return net::Address::parse(fmt::format("{}:{}", bare_ipv6 ? "[" + text + "]" : text, port));
  } catch (const std::invalid_argument& error) {
    throw config::Error(origin, error.what());
  }
}

config::ShardEntry read_server(const Scalar& line) {
  std::string rest = line.text;
  const std::optional<std::string> given_name = take_last(rest, ' ');
  const int64_t weight = read_digits(take_last(rest, ':').value_or("")).value_or(0);
  const std::optional<net::Address> address = weight == 0 ? std::nullopt : read_address(rest, line.origin);
  if (!address) {
    if (const auto name = config::name_invisible(line.text)) {
      throw config::Error(line.origin, fmt::format("server {} has {}; replace it with a plain space, or delete it",
                                                   config::shown(line.text), *name));
    }
    throw config::Error(line.origin, fmt::format("server {} must be HOST:PORT:WEIGHT or /PATH:WEIGHT, with a weight of "
                                                 "at least 1, then perhaps one space and a name",
                                                 config::shown(line.text)));
  }
  if (address->is_unix()) rest += ':';
  if (address->port == unnamed_port) take_last(rest, ':');
  const std::string name = given_name.value_or(rest);
  if (!config::is_shard_name(name) || name.size() > longest_name) {
    throw config::Error(line.origin, fmt::format("the name {} cannot be kept; a name has 1 to {} bytes, and no spaces "
                                                 "or control characters",
                                                 config::shown(name), longest_name));
  }
  return {.shard = {.name = name, .address = *address, .weight = static_cast<double>(weight)}, .origin = line.origin};
}

}  // namespace

Listen read_listen(const Scalar& listen) {
  std::string text = listen.text;
  const std::optional<std::string> mode = text.starts_with('/') ? take_last(text, ' ') : std::nullopt;
  const std::optional<net::Address> address = read_address(text, listen.origin);
  if (!address) throw config::Error(listen.origin, "listen must be HOST:PORT or /PATH, not " + config::shown(text));
  return {*address, mode};
}

std::vector<config::ShardEntry> read_servers(std::span<const Scalar> lines) {
  std::vector<config::ShardEntry> shards;
  for (const Scalar& line : lines) shards.push_back(read_server(line));
  return shards;
}

double fit_weights(std::span<config::ShardEntry> shards, ring::Placement placement) {
  if (placement == ring::Placement::modula) {
    for (const config::ShardEntry& entry : shards) {
      if (entry.shard.weight <= ring::max_total_weight) continue;
      throw config::Error(entry.origin,
                          fmt::format("weight {} is over the limit of {}, and under modula smaller weights would "
                                      "move keys; if the pool is a cache, lower the weights and empty the servers",
                                      entry.shard.weight, ring::max_total_weight));
    }
    return 1;
  }
  double total = 0;
  for (const config::ShardEntry& entry : shards) total += entry.shard.weight;
  // Only a power of two leaves every rounding in ketama's arithmetic as it was.
  double divisor = 1;
  while (total / divisor > ring::max_total_weight) divisor *= 2;
  for (config::ShardEntry& entry : shards) {
    if (entry.shard.weight / divisor < least_weight) {
      throw config::Error(entry.origin, fmt::format("weight {} is too small a part of the total, {}, for a shard",
                                                    entry.shard.weight, total));
    }
    entry.shard.weight /= divisor;
  }
  return divisor;
}

}  // namespace treering::admin::twemproxy
