#include "words.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>

namespace treering::admin {

std::string key_text(const Json& key) {
  const auto text = key.get<std::string>();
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
