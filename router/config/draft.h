#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/settings.h"
#include "config/shards.h"

namespace treering::config {

/// A configuration being built up from the defaults. What is set later replaces what was set before, a list as a whole.
/// Every method throws Error on a bad value.
class Draft {
 public:
  Draft();

  void set(const Setting<Config>& setting, const Value& value);
  void set_file(const Value& file);
  /// From items of the form [NAME=]ADDRESS.
  void set_shards(const Value& list);
  void set_local(const Value& count);

  /// A fleet may have them.
  bool has_shards() const { return !shards_.empty() || config_.local > 0 || section_origin("fleet"); }
  /// Checks the settings against each other.
  Config finish() const;
  std::vector<std::string> warnings() const;

 private:
  void set_in_section(std::string_view section, const Value& value);
  void set_shard_tables(const Value& list);
  /// Where one of the section's settings was given, if any was.
  std::optional<std::string> section_origin(const std::string& section) const;

  Config config_;
  std::vector<ShardEntry> shards_;
  std::map<std::string, std::string> origins_;  ///< by "section.name"
};

}  // namespace treering::config
