#pragma once

#include <fmt/core.h>

#include <string_view>
#include <utility>

/// The log, on standard error. One call writes one line: control characters in it are escaped. Past 50 lines of
/// one kind in 10 seconds, the rest are only counted.
namespace treering::log {

enum class Level { debug, info, warn, error, off };

/// While this lives, a thread of its own writes the lines, so that a slow reader of the log holds up no request.
class Writer {
 public:
  explicit Writer(Level least);
  Writer(const Writer&) = delete;
  Writer& operator=(const Writer&) = delete;
  ~Writer();
};

void set_level(Level least);
void write(Level level, fmt::string_view format, fmt::format_args args);

template <typename... Args>
void debug(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::debug, format, fmt::make_format_args(args...));
}
template <typename... Args>
void info(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::info, format, fmt::make_format_args(args...));
}
template <typename... Args>
void warn(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::warn, format, fmt::make_format_args(args...));
}
template <typename... Args>
void error(fmt::format_string<Args...> format, Args&&... args) {
  write(Level::error, format, fmt::make_format_args(args...));
}

}  // namespace treering::log
