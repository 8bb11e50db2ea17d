#include "config/flags.h"

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <stdexcept>

namespace treering::config {

std::optional<GivenFlags> parse_flags(std::span<const Flag> flags, std::span<const char* const> argv,
                                      std::ostream& out) {
  CLI::App app("Routes Redis commands to shards by consistent hashing.", "treering");
  app.footer("A flag beats the environment (TREERING_LISTEN, TREERING_SHARDS and so on), which beats the file.");
  app.set_version_flag("--version", "treering " TREERING_VERSION, "Print the version and exit");
  for (const Flag& flag : flags) {
    CLI::Option* option = app.add_option(flag.name, CLI::callback_t{}, flag.help)->type_name(flag.argument);
    option->expected(flag.argument.empty() ? 0 : 1)->take_all();
    if (flag.argument.empty()) option->disable_flag_override();
  }

  try {
    app.parse(static_cast<int>(argv.size()), argv.data());
  } catch (const CLI::Success& answer) {
    app.exit(answer, out, out);
    return std::nullopt;
  } catch (const CLI::ParseError& error) {
    throw std::invalid_argument(error.what());
  }

  GivenFlags given;
  for (const Flag& flag : flags) {
    const std::vector<std::string>& arguments = app.get_option(flag.name)->results();
    if (arguments.size() > 1 && !flag.repeats) throw std::invalid_argument(flag.name + " is given more than once");
    for (const std::string& argument : arguments) {
      // CLI11 takes the next flag for a missing argument.
      if (argument.starts_with("--")) throw std::invalid_argument(flag.name + " must be followed by " + flag.argument);
    }
    if (!arguments.empty()) given[flag.name] = arguments;
  }
  return given;
}

}  // namespace treering::config
