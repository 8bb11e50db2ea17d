#include "config/fleet.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"
#include "config/read.h"
#include "config/text_file.h"

namespace treering::config {
namespace {

std::string read_etcd_url(const Value& value) {
  constexpr std::string_view expected = R"(a list of URLs with a port and no path, such as "http://10.0.0.1:2379")";
  // Before any message that shows the text.
  if (value.text.find_first_of("@?") != std::string::npos)
    throw Error(value.origin, "a URL of etcd cannot hold a user or a query; set username and password in [fleet]");
  const std::string text = lower(read_text(value));
  if (!text.starts_with("http://") && !text.starts_with("https://")) value.must_be(expected);
  const size_t start = text.find("//") + 2;
  std::string_view server = std::string_view(text).substr(start);
  if (server.ends_with('/')) server.remove_suffix(1);
  if (server.find_first_of("/#") != std::string_view::npos) value.must_be(expected);
  net::Address address;
  try {
    address = net::Address::parse(server);
  } catch (const std::invalid_argument&) {
    value.must_be(expected);
  }
  if (address.port == 0) value.must_be(expected);
  return text.substr(0, start) + address.text();
}

}  // namespace

void read_etcd(const Value& value, Config& config) {
  // A password with a comma in it would be split, and its first half shown.
  if (value.text.find('@') != std::string::npos) read_etcd_url(value);
  std::vector<std::string>& urls = config.fleet.etcd;
  urls.clear();
  for (const Value& item : read_list(value)) {
    std::string url = read_etcd_url(item);
    if (std::ranges::count(urls, url) > 0)
      throw Error(item.origin, fmt::format("duplicate etcd URL {}; keep one", shown(url)));
    if (!urls.empty() && urls.front().starts_with("https") != url.starts_with("https"))
      throw Error(item.origin, "etcd has both http and https URLs; use one scheme for all");
    urls.push_back(std::move(url));
  }
  if (urls.empty()) value.must_be("at least one URL");
}

void read_fleet_name(const Value& value, Config& config) {
  constexpr size_t longest = 64;
  const std::string name = read_text(value);
  const bool is_plain = lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789._-") == std::string::npos;
  if (name.empty() || name.size() > longest || !is_plain)
    value.must_be(fmt::format("1 to {} letters, digits, dots, dashes or underscores", longest));
  config.fleet.name = name;
}

void read_fleet_lease(const Value& value, Config& config) {
  config.fleet.lease = read_duration(value);
  if (config.fleet.lease.count() % 1000 != 0) value.must_be(R"(whole seconds, as etcd counts them, such as "3s")");
}

void check_fleet(const Config& config, const std::string& origin) {
  const Fleet& fleet = config.fleet;
  if (fleet.etcd.empty())
    throw Error(origin, R"([fleet] has no etcd; add etcd = ["http://HOST:2379"], or remove the fleet's settings)");
  if (config.local > 0)
    throw Error(origin, "the shards of --local end with this router, so a fleet cannot share them; use --shard");
  if (fleet.username.empty() != fleet.password.empty())
    throw Error(origin, "[fleet] needs both username and password, or neither; set the one that is missing");
  if (!is_utf8(fleet.password)) throw Error(origin, "etcd takes only UTF-8 passwords; change the password of [fleet]");
}

}  // namespace treering::config
