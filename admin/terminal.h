#pragma once

#include <cstddef>
#include <optional>
#include <string_view>

namespace treering::admin {

/// The terminal's height in lines, or nothing if standard output is not a terminal that can be redrawn.
std::optional<size_t> terminal_height();

/// Writes to standard output at once. Throws if it cannot, so that a verb which runs on does not outlive its reader.
void show(std::string_view text);

/// Replaces all that the terminal shows. What does not fit is cut off.
void redraw_screen(std::string_view text, size_t height);

/// Replaces the line that the cursor is on.
void redraw_line(std::string_view text);

}  // namespace treering::admin
