#include "config/load.h"

#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <iostream>
#include <sstream>

#include "base/text.h"
#include "config/draft.h"
#include "config/flags.h"
#include "config/print.h"
#include "config/secure.h"
#include "config/text_file.h"
#include "config/toml.h"

namespace treering::config {
namespace {

constexpr int bad_configuration = 1;
constexpr int wrong_usage = 2;

std::string flag_name(const Setting<Config>& setting) {
  std::string name = fmt::format("--{}{}{}", setting.section, setting.section.empty() ? "" : "-", setting.name);
  std::ranges::replace(name, '_', '-');
  return name;
}

std::string variable_name(const Setting<Config>& setting) {
  return upper(fmt::format("TREERING_{}{}{}", setting.section, setting.section.empty() ? "" : "_", setting.name));
}

std::vector<Flag> all_flags() {
  std::vector<Flag> flags{
      {"--config", "FILE", "Read settings from this TOML file"},
      {"--check", "", "Validate, print the effective settings and exit"},
      {"--local", "N", "Start N redis-server children as the shards"},
      {"--shard", "[NAME=]HOST:PORT", "A Redis server to use as a shard; repeatable", true},
  };
  for (const auto& setting : settings()) {
    if (setting.flag_argument.empty()) continue;
    flags.push_back(
        {flag_name(setting), std::string(setting.flag_argument), std::string(setting.flag_help), setting.flag_repeats});
  }
  return flags;
}

std::optional<Value> variable(const Environment& environment, const std::string& name, std::string_view key,
                              bool may_be_empty = false) {
  const auto found = environment.find(name);
  if (found == environment.end() || (found->second.empty() && !may_be_empty)) return std::nullopt;
  return Value{Value::Kind::plain, std::string(key), name, found->second};
}

std::optional<Value> flag(const GivenFlags& given, const std::string& name, std::string_view key,
                          bool repeats = false) {
  const auto found = given.find(name);
  if (found == given.end()) return std::nullopt;
  Value list{Value::Kind::list, std::string(key), name};
  for (const std::string& argument : found->second)
    list.items.push_back({Value::Kind::plain, list.key, name, argument});
  return repeats ? list : list.items.front();
}

void apply_environment(Draft& draft, const Environment& environment) {
  // Unknown variables pass, because Kubernetes injects TREERING_PORT and the like for a service of that name.
  for (const auto& setting : settings()) {
    if (const auto value = variable(environment, variable_name(setting), setting.name, setting.may_be_empty)) {
      if (variable(environment, value->origin + "_FILE", setting.name))
        throw Error(value->origin, fmt::format("{}_FILE is set too; keep one", value->origin));
      draft.set(setting, *value);
    }
  }
  if (const auto shards = variable(environment, "TREERING_SHARDS", "shards")) draft.set_shards(*shards);
}

void apply_flags(Draft& draft, const GivenFlags& given) {
  for (const auto& setting : settings()) {
    if (const auto value = flag(given, flag_name(setting), setting.name, setting.flag_repeats))
      draft.set(setting, *value);
  }
  if (const auto shards = flag(given, "--shard", "shard", true)) draft.set_shards(*shards);
  if (const auto count = flag(given, "--local", "the number of shards")) draft.set_local(*count);
}

std::optional<Value> file_path(const GivenFlags& given, const Environment& environment) {
  const auto path = flag(given, "--config", "config");
  return path ? path : variable(environment, "TREERING_CONFIG", "config");
}

Draft gather(const GivenFlags& given, const Environment& environment) {
  if (given.contains("--local") && given.contains("--shard")) {
    throw std::invalid_argument("--local and --shard both give the shards; use one of them");
  }
  const auto path = file_path(given, environment);

  Draft draft;
  if (path && path->text.empty()) path->must_be("the path of a TOML file");
  if (path) draft.set_file(parse_toml(read_text_file(path->text, "TOML file"), path->text));
  apply_environment(draft, environment);
  apply_flags(draft, given);

  if (draft.has_shards()) return draft;
  if (path)
    throw Error(path->text, R"(there are no shards; add [[shard]] with address = "HOST:PORT", or use --local N)");
  throw std::invalid_argument("there are no shards; give --local N, --shard HOST:PORT or --config FILE");
}

/// The usual error for an unknown flag quotes its value.
void refuse_password_flags(std::span<const char* const> argv) {
  for (const std::string_view word : argv) {
    if (word.starts_with("--") && word.substr(0, word.find('=')).ends_with("password"))
      throw std::invalid_argument("other users can see flags; give a password in the file or the environment");
  }
}

Environment own_environment() {
  Environment environment;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string_view text = *entry;
    const size_t equals = text.find('=');
    if (equals != std::string_view::npos) environment.emplace(text.substr(0, equals), text.substr(equals + 1));
  }
  return environment;
}

}  // namespace

Startup load(std::span<const char* const> argv, const Environment& environment, std::ostream& out, std::ostream& err) {
  try {
    refuse_password_flags(argv);
    const auto given = parse_flags(all_flags(), argv, out);
    if (!given) return {};
    const Draft draft = gather(*given, environment);
    Config config = draft.finish();
    check_protected(config);
    for (const std::string& warning : draft.warnings()) err << one_line(warning) << '\n';
    if (!given->contains("--check")) return {std::move(config)};
    if (!(out << print_config(config) << std::flush)) throw Error("--check", "cannot write to standard output");
    return {};
  } catch (const Error& error) {
    err << error.what() << '\n';
    return {.exit_status = bad_configuration};
  } catch (const std::invalid_argument& error) {
    err << "treering: " << one_line(error.what()) << " (see treering --help)\n";
    return {.exit_status = wrong_usage};
  }
}

Startup load(int argc, const char* const* argv) {
  return load({argv, static_cast<size_t>(argc)}, own_environment(), std::cout, std::cerr);
}

Config load_again(int argc, const char* const* argv) {
  std::ostringstream messages;
  const std::span arguments(argv, static_cast<size_t>(argc));
  const Environment environment = own_environment();
  // A pipe that has been read looks like an empty file, which would take the passwords away.
  const auto path = file_path(parse_flags(all_flags(), arguments, messages).value(), environment);
  if (std::error_code ignored; path && std::filesystem::is_other(path->text, ignored))
    throw Error(path->text, "only a regular file can be read again; restart the router instead");
  Startup startup = load(arguments, environment, messages, messages);
  for (const std::string text = messages.str(); const std::string_view line : split(text, "\n")) {
    if (!startup.config) throw std::runtime_error(std::string(line));
    log::warn("{}", line);
  }
  return std::move(startup.config.value());
}

}  // namespace treering::config
