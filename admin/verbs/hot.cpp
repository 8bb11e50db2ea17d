#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "router.h"
#include "tree_drawing.h"
#include "verbs/verbs.h"
#include "views.h"
#include "words.h"

namespace treering::admin {

void hot(const Options& options, int64_t count) {
  const Json keys = Router(options.endpoint).ask({"HOT", std::to_string(count)});
  if (options.json) {
    fmt::print("{}\n", keys.dump());
    return;
  }
  fmt::print("{}", hot_table(keys));
  for (const Json& key : keys) {
    const std::string database = key.at("db") == 0 ? "" : " in database " + count_text(key.at("db"));
    fmt::print("\n{}{}\n{}", key_text(key.at("key")), database, draw_tree(key));
  }
  if (!keys.empty()) fmt::print("\n{}\n", tree_legend);
}

}  // namespace treering::admin
