#pragma once

#include <string>
#include <string_view>

namespace treering::config {

constexpr size_t max_file_bytes = size_t{512} * 1024;

/// A file's text with LF line ends and no byte-order mark. UTF-16 and UTF-32 that begin with a mark become UTF-8.
/// Stops reading past `max_file_bytes`, so an endless file is refused too. Throws Error, which may ask
/// for the path of a `kind`.
std::string read_text_file(const std::string& path, std::string_view kind = "file");

bool is_utf8(std::string_view bytes);

}  // namespace treering::config
