#include "terminal.h"

#include <fmt/core.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <stdexcept>
#include <string>

namespace treering::admin {
namespace {

constexpr std::string_view cursor_home = "\x1b[H";
constexpr std::string_view erase_line = "\x1b[2K";
constexpr std::string_view erase_below = "\x1b[J";

void show_unwrapped(std::string_view text) {
  show(fmt::format("\x1b[?7l{}\x1b[?7h", text));
}

}  // namespace

std::optional<size_t> terminal_height() {
  constexpr size_t usual_height = 24;
  const char* kind = std::getenv("TERM");
  winsize size{};
  if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) != 0 || (kind != nullptr && std::string_view(kind) == "dumb")) return {};
  return size.ws_row == 0 ? usual_height : size.ws_row;
}

void show(std::string_view text) {
  if (std::fwrite(text.data(), 1, text.size(), stdout) != text.size() || std::fflush(stdout) != 0) {
    throw std::runtime_error("cannot write the output");
  }
}

void redraw_screen(std::string_view text, size_t height) {
  std::string screen(cursor_home);
  for (size_t line = 1; line < height && text.find('\n') != std::string_view::npos; ++line) {
    const size_t length = text.find('\n') + 1;
    screen.append(erase_line).append(text.substr(0, length));
    text.remove_prefix(length);
  }
  show_unwrapped(screen.append(erase_below));
}

void redraw_line(std::string_view text) {
  show_unwrapped(fmt::format("\r{}{}", erase_line, text));
}

}  // namespace treering::admin
