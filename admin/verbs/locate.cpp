#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "router.h"
#include "table.h"
#include "verbs/verbs.h"

namespace treering::admin {
namespace {

/// An escaped key as one would type it in redis-cli.
std::string quoted_if_needed(const std::string& key) {
  return key.empty() || key.find_first_of(" '\\") != std::string::npos ? '"' + key + '"' : key;
}

}  // namespace

void locate(const Options& options, const std::vector<std::string>& keys) {
  Router router(options.endpoint);
  Json places = Json::array();
  for (const std::string& key : keys) places.push_back(router.ask({"LOCATE", key}));
  if (options.json) {
    fmt::print("{}\n", places.dump());
    return;
  }
  Table table({{"KEY"}, {"SHARD"}, {"ADDRESS"}});
  for (const Json& place : places) {
    table.add({quoted_if_needed(place.at("key").get<std::string>()), place.at("shard").get<std::string>(),
               place.at("address").get<std::string>()});
  }
  fmt::print("{}", table.text());
}

}  // namespace treering::admin
