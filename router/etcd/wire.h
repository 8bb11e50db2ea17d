#pragma once

#include <nlohmann/json.hpp>
#include <span>
#include <string>
#include <string_view>

#include "etcd/client.h"

/// etcd's messages as its gateway writes them: bytes in base64, 64-bit numbers as text, and zeros left out.
namespace treering::etcd::wire {

using Json = nlohmann::json;

Json prefix_range(std::string_view prefix);
Json transaction(std::span<const Condition> conditions, const Write& write);
std::string dump(const Json& request);

/// What the readers throw.
struct Malformed : std::runtime_error {
  Malformed() : std::runtime_error("the reply is not from etcd's v3 gateway") {}
};

/// Null if it is absent.
const Json& field(const Json& object, const char* name);
int64_t number(const Json& object, const char* name);
std::string text(const Json& object, const char* name);
bool flag(const Json& object, const char* name);
/// An array, or null.
const Json& list(const Json& object, const char* name);
int64_t revision(const Json& reply);
Item item(const Json& key_value);

}  // namespace treering::etcd::wire
