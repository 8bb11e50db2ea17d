#pragma once

#include <cstddef>
#include <string>

#include "router.h"

namespace treering::admin {

/// An escaped key as one would type it in redis-cli.
std::string key_text(const Json& key);

/// A number, or a dash for null.
std::string count_text(const Json& count);

/// A list of shard names with commas between, or a dash for none. A long list is cut short and says by how many.
std::string names_text(const Json& names);

/// {"error": problem}, with any bytes that are not UTF-8 replaced.
Json error_document(const std::string& problem);

/// `width` columns, of which the fraction is filled.
std::string bar(double fraction, size_t width);

}  // namespace treering::admin
