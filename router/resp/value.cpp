#include "resp/value.h"

#include "base/text.h"
#include "resp/reply_framer.h"

namespace treering::resp {
namespace {

std::string_view field(std::string_view text, std::string_view name, char equals, std::string_view separators) {
  for (size_t at = text.find(name); at != std::string_view::npos; at = text.find(name, at + 1)) {
    const std::string_view rest = text.substr(at + name.size());
    const bool starts_item = at == 0 || separators.find(text[at - 1]) != std::string_view::npos;
    if (starts_item && rest.starts_with(equals)) return rest.substr(1, rest.find_first_of(separators) - 1);
  }
  return {};
}

}  // namespace

bool Value::is_aggregate() const {
  return !is_nil() && (type() == '*' || type() == '%' || type() == '~' || type() == '>');
}

std::string_view Value::text() const {
  if (is_nil() || is_aggregate()) return {};
  const bool sized = type() == '$' || type() == '=' || type() == '!';
  std::string_view content = frame_.substr(sized ? frame_.find('\n') + 1 : 1);
  content.remove_suffix(std::min<size_t>(2, content.size()));
  return type() == '=' ? content.substr(std::min<size_t>(4, content.size())) : content;
}

std::optional<int64_t> Value::integer() const {
  return is_error() ? std::nullopt : parse_integer(text());
}

std::string_view Value::body() const {
  return is_aggregate() ? frame_.substr(frame_.find('\n') + 1) : std::string_view();
}

size_t Value::size() const {
  size_t at = 0;
  int64_t count = 0;
  if (is_aggregate()) read_length(frame_, at, count);
  return type() == '%' ? 2 * count : count;
}

std::vector<Value> Value::elements() const {
  std::vector<Value> out;
  for (std::string_view rest = body(); !rest.empty();) out.push_back(take(rest));
  return out;
}

Value Value::operator[](size_t index) const {
  std::string_view rest = body();
  for (size_t i = 0; i < index && !rest.empty(); ++i) take(rest);
  return take(rest);
}

Value Value::find(std::string_view name) const {
  for (std::string_view rest = body(); !rest.empty();) {
    const bool found = take(rest).text() == name;
    const Value value = take(rest);
    if (found) return value;
  }
  return {};
}

Value Value::take(std::string_view& frames) {
  size_t length = 0;
  if (ReplyFramer().next(frames, length) != Status::complete) {
    frames = {};
    return {};
  }
  const Value value(frames.substr(0, length));
  frames.remove_prefix(length);
  return value;
}

std::string_view info_field(std::string_view info, std::string_view name) {
  return field(info, name, ':', "\r\n");
}

std::string_view client_field(std::string_view line, std::string_view name) {
  return field(line, name, '=', " \n");
}

std::vector<std::pair<unsigned, uint64_t>> databases_in(std::string_view info, unsigned reserved_db) {
  std::vector<std::pair<unsigned, uint64_t>> databases;
  for (const std::string_view line : split(info, "\r\n")) {
    if (!line.starts_with("db")) continue;
    const std::vector<std::string_view> words = split(line.substr(2), ":=,");
    const std::optional<int64_t> db = words.size() > 2 && words[1] == "keys" ? parse_integer(words[0]) : std::nullopt;
    if (db && *db != reserved_db) databases.emplace_back(*db, parse_integer(words[2]).value_or(0));
  }
  return databases;
}

}  // namespace treering::resp
