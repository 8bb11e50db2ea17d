#include "twemproxy/pool.h"

#include <fmt/core.h>
#include <yaml-cpp/yaml.h>

#include <charconv>

#include "config/text_file.h"
#include "config/value.h"

namespace treering::admin::twemproxy {
namespace {

using config::Error;
using config::shown;

class PoolFile {
 public:
  explicit PoolFile(std::string path) : path_(std::move(path)) {}

  Pool read(const std::string& text, const std::string& wanted) const {
    const YAML::Node pools = document(text);
    std::optional<Pool> found;
    std::set<int64_t> databases;
    std::string names;
    for (const auto& entry : pools) {
      const Scalar name = scalar(entry.first, entry.first, "a pool's name");
      if (!entry.second.IsMap()) {
        throw Error(name.origin, fmt::format("{} is not a pool; a nutcracker.yml has each pool's name, and its "
                                             "settings indented below it",
                                             shown(name.text)));
      }
      names += (names.empty() ? "" : ", ") + shown(name.text);
      if (const YAML::Node db = entry.second["redis_db"]) databases.insert(read_digits(db.Scalar()).value_or(0));
      if (wanted.empty() ? pools.size() > 1 : name.text != wanted) continue;
      if (found) throw Error(name.origin, fmt::format("two pools are named {}; rename one", shown(wanted)));
      found = pool(name, entry.second);
    }
    if (!found) {
      const std::string problem = wanted.empty() ? "there are several pools" : "there is no pool " + shown(wanted);
      throw Error(path_, fmt::format("{}; a router serves one, so give --pool one of {}", problem, names));
    }
    found->databases_in_file = std::move(databases);
    return *found;
  }

 private:
  std::string origin(const YAML::Mark& mark) const {
    return mark.is_null() ? path_ : fmt::format("{}:{}", path_, mark.line + 1);
  }

  YAML::Node document(const std::string& text) const {
    try {
      const YAML::Node pools = YAML::Load(text);
      if (!pools.IsMap() || pools.size() == 0)
        throw Error(path_, "there is no pool; give the path of a nutcracker.yml");
      return pools;
    } catch (const YAML::Exception& error) {
      throw Error(origin(error.mark), "this is not valid YAML: " + error.msg);
    }
  }

  Scalar scalar(const YAML::Node& node, const YAML::Node& place, const std::string& what) const {
    const std::string where = origin(place.Mark());
    if (!node.IsScalar()) throw Error(where, what + " needs one value; put it in quotes if it has punctuation");
    if (!config::is_utf8(node.Scalar())) throw Error(where, what + " is not UTF-8; save the file as UTF-8");
    return {node.Scalar(), where};
  }

  Pool pool(const Scalar& name, const YAML::Node& settings) const {
    Pool pool{.name = name};
    std::set<std::string> seen;
    for (const auto& entry : settings) {
      const Scalar key = scalar(entry.first, entry.first, "a setting's name");
      if (!seen.insert(key.text).second) throw Error(key.origin, shown(key.text) + " is set twice; keep one");
      if (key.text != "servers") {
        pool.settings[key.text] = scalar(entry.second, entry.first, shown(key.text));
      } else if (entry.second.IsSequence()) {
        for (const YAML::Node& server : entry.second) pool.servers.push_back(scalar(server, server, "a server"));
      } else {
        throw Error(key.origin, "servers must be a list, with lines such as \"- 127.0.0.1:6379:1\"");
      }
    }
    return pool;
  }

  std::string path_;
};

}  // namespace

Pool read_pool(const std::string& text, const std::string& path, const std::string& name) {
  return PoolFile(path).read(text, name);
}

std::optional<int64_t> read_digits(std::string_view text) {
  int32_t number = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end() || text.starts_with('-')) return std::nullopt;
  return number;
}

}  // namespace treering::admin::twemproxy
