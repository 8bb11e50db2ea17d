#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "config/text_file.h"
#include "config/value.h"
#include "router.h"
#include "terminal.h"
#include "twemproxy/spacing.h"
#include "twemproxy/translate.h"
#include "verbs/verbs.h"

namespace treering::admin {
namespace {

twemproxy::Translation translate_file(const std::string& path, const std::string& pool) {
  const std::string text = config::read_text_file(path, "nutcracker.yml");
  try {
    return twemproxy::translate(twemproxy::read_pool(text, path, pool));
  } catch (const config::Error&) {
    twemproxy::blame_spacing(text, path);
    throw;
  }
}

}  // namespace

void import_twemproxy(const Options& options, const std::string& path, const std::string& pool) {
  const auto [toml, warnings] = translate_file(path, pool);
  for (const std::string& warning : warnings) fmt::print(stderr, "treering-admin: warning: {}\n", warning);
  show(options.json ? Json{{"toml", toml}, {"warnings", warnings}}.dump() + "\n" : toml);
}

}  // namespace treering::admin
