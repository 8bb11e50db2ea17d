#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "router.h"
#include "terminal.h"
#include "twemproxy/translate.h"
#include "verbs/verbs.h"

namespace treering::admin {

void import_twemproxy(const Options& options, const std::string& path, const std::string& pool) {
  const auto [toml, warnings] = twemproxy::translate(twemproxy::read_pool(path, pool));
  for (const std::string& warning : warnings) fmt::print(stderr, "treering-admin: warning: {}\n", warning);
  show(options.json ? Json{{"toml", toml}, {"warnings", warnings}}.dump() + "\n" : toml);
}

}  // namespace treering::admin
