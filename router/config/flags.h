#pragma once

#include <iosfwd>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

namespace treering::config {

struct Flag {
  std::string name;      ///< such as "--listen"
  std::string argument;  ///< its name in the help; empty for a switch
  std::string help;
  bool repeats = false;
};

/// The arguments of each flag that was given, by the flag's name.
using GivenFlags = std::map<std::string, std::vector<std::string>>;

/// Gives nothing once it has answered --help or --version on `out`. Throws std::invalid_argument on wrong usage.
std::optional<GivenFlags> parse_flags(std::span<const Flag> flags, std::span<const char* const> argv,
                                      std::ostream& out);

}  // namespace treering::config
