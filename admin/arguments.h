#pragma once

#include <span>
#include <string>
#include <vector>

namespace treering::admin {

/// The arguments, with those that CLI11 would take for its own syntax disguised. `as_typed` undoes it.
std::vector<std::string> hide_syntax(std::span<char* const> arguments);
std::string as_typed(std::string text);

/// A host without the brackets of an IPv6 address.
std::string bare_host(const std::string& argument);

// Each gives what is wrong with a value, or an empty string.

std::string require_text(const std::string& value);
std::string require_port(const std::string& value);
std::string require_count(const std::string& value);
std::string require_interval(const std::string& value);

}  // namespace treering::admin
