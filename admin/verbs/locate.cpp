#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "router.h"
#include "table.h"
#include "verbs/verbs.h"
#include "words.h"

namespace treering::admin {

void locate(const Options& options, const std::vector<std::string>& keys) {
  Router router(options.endpoint);
  Json places = Json::array();
  for (const std::string& key : keys) places.push_back(router.ask({"LOCATE", key}));
  if (options.json) {
    fmt::print("{}\n", places.dump());
    return;
  }
  Table table({{"KEY"}, {"SHARD"}, {"ADDRESS"}, {"COPIES"}});
  for (const Json& place : places) {
    table.add({key_text(place.at("key")), place.at("shard").get<std::string>(), place.at("address").get<std::string>(),
               names_text(place.at("copies"))});
  }
  fmt::print("{}", table.text());
}

}  // namespace treering::admin
