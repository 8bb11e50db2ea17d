#include "command_line.h"

#include <fmt/core.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <memory>

#include "base/text.h"
#include "verbs/verbs.h"

namespace treering::admin {
namespace {

// CLI11 reads "[a,b]" as a list, and "++" or a "--" after a key as the end of a verb. A leading NUL, which no
// argument can hold, makes it take a word as data.
std::vector<std::string> hide_syntax(std::span<char* const> arguments) {
  std::vector<std::string> words;
  bool past_options = false;
  for (const std::string word : arguments) {
    if (word == "--" && !past_options) {
      past_options = true;
    } else {
      words.push_back(past_options || word.starts_with('[') || word == "++" ? '\0' + word : word);
    }
  }
  return words;
}

std::string as_typed(std::string text) {
  std::erase(text, '\0');
  return text;
}

std::string bare_host(const std::string& argument) {
  const std::string host = as_typed(argument);
  return host.starts_with('[') && host.ends_with(']') ? host.substr(1, host.size() - 2) : host;
}

std::string require_text(const std::string& value) {
  return value.empty() ? "the value is empty" : "";
}

// CLI11 alone reads 07379 as octal.
std::string require_port(const std::string& value) {
  const int64_t port = parse_integer(value).value_or(0);
  return port >= 1 && port <= UINT16_MAX ? "" : "a port is a number from 1 to 65535, not " + as_typed(value);
}

std::string require_count(const std::string& value) {
  return parse_integer(value).value_or(0) >= 1 ? "" : "expected a whole number, at least 1, not " + as_typed(value);
}

std::string require_interval(const std::string& value) {
  double seconds = 0;
  const bool valid = CLI::detail::lexical_cast(value, seconds) && seconds >= 0.01 && seconds <= 3600;
  return valid ? "" : "expected seconds, from 0.01 to 3600, not " + as_typed(value);
}

void add_options(CLI::App& app, Options& options) {
  Endpoint& endpoint = options.endpoint;
  app.set_help_flag("--help", "Print this help");
  app.set_version_flag("--version", "treering-admin " TREERING_VERSION, "Print the version");
  auto* host = app.add_option("-h", endpoint.host, "The router's host")->type_name("HOST")->capture_default_str();
  auto* port = app.add_option("-p", endpoint.port, "The router's port")->type_name("PORT")->capture_default_str();
  auto* socket = app.add_option("-s", endpoint.socket, "The router's Unix socket")->type_name("SOCKET");
  host->transform(bare_host)->check(require_text);
  port->check(require_port);
  socket->transform(as_typed)->check(require_text)->excludes(host, port);
  app.add_flag("--json", options.json, "Print JSON, for scripts");
}

void add_status(CLI::App& app, const Options& options) {
  app.add_subcommand("status", "Show each shard's weight, share of the ring, keys, load and health")->callback([&] {
    status(options);
  });
}

void add_locate(CLI::App& app, const Options& options) {
  auto* verb = app.add_subcommand("locate", "Show the shard that owns each key, and those that hold copies");
  auto* keys = verb->add_option("KEY", "Put -- before keys that start with a dash");
  keys->required()->expected(1, -1)->allow_extra_args()->transform(as_typed);
  verb->callback([&options, keys] { locate(options, keys->results()); });
}

void add_hot(CLI::App& app, const Options& options) {
  auto* verb = app.add_subcommand("hot", "Show the hottest keys, each with its tree");
  const auto count = std::make_shared<int64_t>(5);
  verb->add_option("COUNT", *count, "How many keys, at most")->check(require_count)->capture_default_str();
  verb->callback([&options, count] { hot(options, *count); });
}

void add_top(CLI::App& app, const Options& options) {
  auto* verb = app.add_subcommand("top", "Show the load on each shard and the hot keys, live");
  const auto refresh = std::make_shared<Refresh>();
  verb->add_option("--count", refresh->frames, "Stop after this many frames")->type_name("N")->check(require_count);
  auto* interval = verb->add_option("--interval", refresh->seconds, "The time between frames");
  interval->type_name("SECONDS")->check(require_interval)->capture_default_str();
  verb->callback([&options, refresh] { top(options, *refresh); });
}

std::string usage_problem(const CLI::App& app, const CLI::ParseError& error) {
  if (!app.get_subcommands().empty() || error.get_name() != "RequiredError") return error.what();
  const auto unknown = app.remaining();
  if (unknown.empty()) return "a verb is required";
  return fmt::format("unknown {} \"{}\"", unknown.front().starts_with('-') ? "option" : "verb", unknown.front());
}

}  // namespace

int run_command_line(std::span<char* const> arguments) {
  Options options;
  CLI::App app("Inspects a running treering router.", "treering-admin");
  app.fallthrough()->require_subcommand(1)->group("Verbs");
  app.get_formatter()->label("SUBCOMMAND", "VERB");
  app.footer("Exit status: 0 done, 1 refused or failed, 2 wrong usage.");
  add_options(app, options);
  add_status(app, options);
  add_locate(app, options);
  add_hot(app, options);
  add_top(app, options);

  std::vector<std::string> last_first = hide_syntax(arguments);
  std::ranges::reverse(last_first);
  try {
    app.parse(last_first);
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    fmt::print(stderr, "treering-admin: {}; see treering-admin --help\n",
               one_line(as_typed(usage_problem(app, error))));
    return exit_wrong_usage;
  }
  return exit_done;
}

}  // namespace treering::admin
