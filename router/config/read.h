#pragma once

#include <chrono>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "config/value.h"
#include "net/address.h"

/// One reader for each type of setting. Each throws an Error that says what the value must be.
namespace treering::config {

std::string read_text(const Value& value);
std::string read_path(const Value& value);
/// No message shows the value.
std::string read_secret(const Value& value);
/// The value names a file of one line.
std::string read_secret_file(const Value& value);
unsigned read_count(const Value& value, unsigned least, unsigned most, std::string_view alternative = "");
double read_number(const Value& value, double least, double most);
/// From 1 ms to a day, with its unit.
std::chrono::milliseconds read_duration(const Value& value);
/// Bytes, or a number with kb, mb or gb, which are powers of 1,024 as in redis.conf.
size_t read_size(const Value& value, size_t least, size_t most, std::string_view alternative = "");
/// A file's permissions, in octal as chmod takes them.
unsigned read_mode(const Value& value);
bool is_auto(const Value& value);
bool read_flag(const Value& value);
net::Address read_address(const Value& value);
/// The word's position in `words`, ignoring case.
size_t read_choice(const Value& value, std::span<const std::string_view> words);
/// A list's items. A file's single value is a list of one; plain text is split at commas and white space.
std::vector<Value> read_list(const Value& value);

}  // namespace treering::config
