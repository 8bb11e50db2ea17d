#pragma once

#include <string>
#include <string_view>

namespace treering::config {

constexpr size_t max_nesting = 8;
constexpr size_t max_entries = 10'000;
constexpr size_t max_line_bytes = size_t{16} * 1024;
constexpr size_t max_word_bytes = 64;

/// Makes text safe for toml11 3.7, or throws an Error that names the line.
///
/// That parser recurses on every level of nesting, rescans the line and the file for every entry, overflows on long
/// binary numbers, and reads out of bounds on invalid UTF-8 or when a key extends an empty list. So the result keeps
/// the limits above, is valid UTF-8, has no comments, and has a filler, 0, as the first item of each bracketed list.
/// Every line keeps its number.
std::string guard_toml(std::string_view text, std::string_view path);

}  // namespace treering::config
