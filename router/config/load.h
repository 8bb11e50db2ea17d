#pragma once

#include <iosfwd>
#include <map>
#include <optional>
#include <span>
#include <string>

#include "config/config.h"

namespace treering::config {

/// With no config, the program is to exit with the status: 0 done, 1 a bad configuration, 2 wrong usage.
struct Startup {
  std::optional<Config> config;
  int exit_status = 0;
};

/// Reads the flags, the environment and the file. Prints --help, --version, --check, warnings and errors itself.
Startup load(int argc, const char* const* argv);

/// For a reload. Throws std::runtime_error with the message.
Config load_again(int argc, const char* const* argv);

using Environment = std::map<std::string, std::string>;

/// The same, with a given environment and streams.
Startup load(std::span<const char* const> argv, const Environment& environment, std::ostream& out, std::ostream& err);

}  // namespace treering::config
