#pragma once

#include <doctest/doctest.h>

#include <filesystem>
#include <fstream>
#include <sstream>
#include <string>
#include <vector>

#include "base/text.h"
#include "config/load.h"

namespace treering::config::test {

struct Outcome {
  Startup startup;
  std::string out;
  std::string err;

  Config config() const {
    REQUIRE_MESSAGE(startup.config.has_value(), err);
    return startup.config.value_or(Config{});
  }

  /// Checks for a refusal in one line that begins with `start`.
  void refused(const std::string& start, int status = 1) const {
    CHECK(!startup.config);
    CHECK(startup.exit_status == status);
    CHECK(out.empty());
    CHECK(err.substr(0, start.size()) == start);
    CHECK(err.find('\n') + 1 == err.size());
  }
};

inline Outcome run(std::vector<const char*> flags, const Environment& environment = {}) {
  flags.insert(flags.begin(), "treering");
  std::ostringstream out;
  std::ostringstream err;
  return {load(flags, environment, out, err), out.str(), err.str()};
}

/// Runs with a file of these bytes, which the messages call "f".
inline Outcome run_file(const std::string& bytes, std::vector<const char*> flags = {},
                        const Environment& environment = {}) {
  const std::string path = std::filesystem::temp_directory_path() / ("treering-" + random_hex(16));
  std::ofstream(path, std::ios::binary) << bytes;
  flags.insert(flags.end(), {"--config", path.c_str()});
  Outcome outcome = run(flags, environment);
  std::filesystem::remove(path);
  for (size_t at = 0; (at = outcome.err.find(path)) != std::string::npos;) outcome.err.replace(at, path.size(), "f");
  return outcome;
}

/// Three lines.
inline std::string shard(const std::string& name, const std::string& address) {
  return "[[shard]]\nname = \"" + name + "\"\naddress = \"" + address + "\"\n";
}

}  // namespace treering::config::test
