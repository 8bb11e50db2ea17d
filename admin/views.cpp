#include "views.h"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "progress.h"
#include "table.h"
#include "words.h"

namespace treering::admin {

std::string ring_heading(const Json& ring) {
  std::string text = fmt::format("epoch {}, {}, {} placement\n", count_text(ring.at("epoch")),
                                 ring.at("state").get<std::string>(), ring.at("placement").get<std::string>());
  if (ring.contains("move")) text += move_text(ring, 20) + "\n";
  for (const Json& warning : ring.value("warnings", Json::array())) {
    text += "warning: " + one_line(warning.get<std::string>()) + "\n";
  }
  return text;
}

std::string hot_table(const Json& keys) {
  if (keys.empty()) return "no key is hot\n";
  Table table(
      {{"KEY"}, {"DB", Align::right}, {"READS/S", Align::right}, {"OWNER"}, {"COPIES", Align::right}, {"IN ROUTER"}});
  for (const Json& key : keys) {
    table.add({key_text(key.at("key")), count_text(key.at("db")), count_text(key.at("reads_per_second")),
               key.at("shard").get<std::string>(), std::to_string(key.at("copies").size()),
               key.at("in_memory").get<bool>() ? "yes" : "no"});
  }
  return table.text();
}

}  // namespace treering::admin
