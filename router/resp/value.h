#pragma once

#include <cstdint>
#include <optional>
#include <string_view>
#include <vector>

namespace treering::resp {

/// A look inside one whole RESP2 or RESP3 frame. It copies nothing, and each element is again its original bytes.
/// Asking for the wrong type gives an empty answer, so a reply of an unexpected shape cannot lead out of bounds.
class Value {
 public:
  Value() = default;
  explicit Value(std::string_view frame) : frame_(frame) {}

  std::string_view frame() const { return frame_; }
  char type() const { return frame_.empty() ? '_' : frame_[0]; }
  bool is_error() const { return type() == '-' || type() == '!'; }
  /// Whether this is an error whose message starts with `prefix`.
  bool is_error(std::string_view prefix) const { return is_error() && text().starts_with(prefix); }
  bool is_nil() const { return type() == '_' || frame_.starts_with("$-") || frame_.starts_with("*-"); }
  bool is_aggregate() const;

  /// The content of a string, an error or a number.
  std::string_view text() const;
  std::optional<int64_t> integer() const;

  /// The elements of an aggregate, one after the other. A map's names and values alternate.
  std::string_view body() const;
  size_t size() const;
  std::vector<Value> elements() const;
  Value operator[](size_t index) const;
  /// The value after a name in a map, or in an array that stands for one.
  Value find(std::string_view name) const;

  /// Takes the first value off a run of whole frames.
  static Value take(std::string_view& frames);

 private:
  std::string_view frame_;
};

/// The value in a line "name:value" of INFO's text, or in a word "name=value" of a CLIENT INFO line.
std::string_view info_field(std::string_view info, std::string_view name);
std::string_view client_field(std::string_view line, std::string_view name);
/// The keys in each database of a shard, from the text of INFO. The reserved database is left out.
std::vector<std::pair<unsigned, uint64_t>> databases_in(std::string_view info, unsigned reserved_db);

}  // namespace treering::resp
