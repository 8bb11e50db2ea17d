#include "words.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <nlohmann/json.hpp>

#include "base/text.h"

namespace treering::admin {
namespace {

/// The router escapes every byte beyond ASCII. This undoes that, and leaves the other escapes.
std::string with_high_bytes(std::string_view escaped) {
  std::string out;
  while (!escaped.empty()) {
    const std::string_view piece = escaped.substr(0, escaped.starts_with("\\x")  ? 4
                                                     : escaped.starts_with('\\') ? 2
                                                                                 : 1);
    escaped.remove_prefix(piece.size());
    unsigned byte = 0;
    if (piece.size() == 4) std::from_chars(piece.begin() + 2, piece.end(), byte, 16);
    out += byte < 0x80 ? std::string(piece) : std::string(1, static_cast<char>(byte));
  }
  return out;
}

}  // namespace

std::string key_text(const Json& key) {
  const std::string text = one_line(with_high_bytes(key.get<std::string>()));
  return text.empty() || text.find_first_of(" '\\") != std::string::npos ? '"' + text + '"' : text;
}

std::string count_text(const Json& count) {
  return count.is_null() ? "-" : count.dump();
}

std::string names_text(const Json& names) {
  constexpr size_t most = 16;
  if (names.empty()) return "-";
  std::string text = names.front().get<std::string>();
  for (size_t i = 1; i < std::min(most, names.size()); ++i) text += "," + names[i].get<std::string>();
  return names.size() > most ? fmt::format("{} and {} more", text, names.size() - most) : text;
}

Json error_document(const std::string& problem) {
  return Json::parse(Json{{"error", problem}}.dump(-1, ' ', false, Json::error_handler_t::replace));
}

std::string bar(double fraction, size_t width) {
  const auto filled = static_cast<size_t>(std::lround(std::clamp(fraction, 0.0, 1.0) * static_cast<double>(width)));
  std::string text;
  for (size_t i = 0; i < width; ++i) text += i < filled ? "█" : "·";
  return text;
}

}  // namespace treering::admin
