#pragma once

#include <chrono>
#include <span>
#include <string>
#include <string_view>

#include "config/config.h"

/// Settings as TOML that reads back to the same values.
namespace treering::config {

std::string print_text(std::string_view text);
std::string print_list(std::span<const std::string> texts);
/// A list of values that are TOML already.
std::string print_items(std::span<const std::string> items);
std::string print_duration(std::chrono::milliseconds span);
std::string print_size(size_t bytes);
std::string print_flag(bool flag);
/// Only that there is one, as a comment.
std::string print_secret(std::string_view secret);
/// Nothing for no text.
std::string print_if_set(std::string_view text);
std::string print_config(const Config& config);

}  // namespace treering::config
