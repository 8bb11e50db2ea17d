#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

namespace treering::admin::twemproxy {

/// A value as twemproxy reads it: text, whatever type YAML would give it.
struct Scalar {
  std::string text;
  std::string origin;  ///< "nutcracker.yml:3"
};

/// One pool of a nutcracker.yml. No setting is there twice, but their names and values are not checked.
struct Pool {
  Scalar name;
  std::map<std::string, Scalar> settings;
  std::vector<Scalar> servers;
  std::set<int64_t> databases_in_file;  ///< the redis_db of every pool, since pools often share servers
};

/// The pool of that name or, for an empty name, the only one. The path is for messages. Throws config::Error.
Pool read_pool(const std::string& text, const std::string& path, const std::string& name);

/// Digits alone, up to twemproxy's limit.
std::optional<int64_t> read_digits(std::string_view text);

}  // namespace treering::admin::twemproxy
