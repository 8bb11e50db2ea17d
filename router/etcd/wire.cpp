#include "etcd/wire.h"

#include <openssl/evp.h>

#include "base/text.h"

namespace treering::etcd::wire {
namespace {

std::string to_base64(std::string_view bytes) {
  std::string out((bytes.size() + 2) / 3 * 4 + 1, '\0');
  out.resize(EVP_EncodeBlock(reinterpret_cast<unsigned char*>(out.data()),
                             reinterpret_cast<const unsigned char*>(bytes.data()), static_cast<int>(bytes.size())));
  return out;
}

std::string from_base64(std::string_view digits) {
  std::string out(digits.size(), '\0');
  const int size =
      EVP_DecodeBlock(reinterpret_cast<unsigned char*>(out.data()),
                      reinterpret_cast<const unsigned char*>(digits.data()), static_cast<int>(digits.size()));
  const int padding = int{digits.ends_with("=")} + int{digits.ends_with("==")};
  if (size < padding) throw Malformed();
  out.resize(size - padding);
  return out;
}

const Json& field_of_type(const Json& object, const char* name, Json::value_t type) {
  const Json& value = field(object, name);
  if (!value.is_null() && value.type() != type) throw Malformed();
  return value;
}

}  // namespace

Json prefix_range(std::string_view prefix) {
  // As the start, a zero byte is the least key. As the end, it is no end.
  const std::string zero(1, '\0');
  std::string end(prefix);
  while (end.ends_with('\xff')) end.pop_back();
  if (!end.empty()) ++end.back();
  return {{"key", to_base64(prefix.empty() ? zero : prefix)}, {"range_end", to_base64(end.empty() ? zero : end)}};
}

Json transaction(std::span<const Condition> conditions, const Write& write) {
  Json compare = Json::array();
  for (const Condition& condition : conditions) {
    const bool created = condition.field == Condition::Field::created;
    compare.push_back({{"key", to_base64(condition.key)},
                       {"result", "EQUAL"},
                       {"target", created ? "CREATE" : "MOD"},
                       {created ? "create_revision" : "mod_revision", std::to_string(condition.revision)}});
  }
  Json operation;
  if (write.value) {
    operation["request_put"] = {
        {"key", to_base64(write.key)}, {"value", to_base64(*write.value)}, {"lease", std::to_string(write.lease)}};
  } else {
    operation["request_delete_range"]["key"] = to_base64(write.key);
  }
  return {{"compare", std::move(compare)}, {"success", Json::array({std::move(operation)})}};
}

std::string dump(const Json& request) {
  return request.dump(-1, ' ', false, Json::error_handler_t::replace);
}

const Json& field(const Json& object, const char* name) {
  static const Json absent;
  const auto found = object.find(name);
  return found == object.end() ? absent : *found;
}

int64_t number(const Json& object, const char* name) {
  const Json& value = field(object, name);
  if (value.is_null()) return 0;
  if (value.is_number_integer()) return value.get<int64_t>();
  const auto parsed = parse_integer(text(object, name));
  if (!parsed) throw Malformed();
  return *parsed;
}

std::string text(const Json& object, const char* name) {
  const Json& value = field_of_type(object, name, Json::value_t::string);
  return value.is_null() ? "" : value.get<std::string>();
}

bool flag(const Json& object, const char* name) {
  return field_of_type(object, name, Json::value_t::boolean) == true;
}

const Json& list(const Json& object, const char* name) {
  return field_of_type(object, name, Json::value_t::array);
}

int64_t revision(const Json& reply) {
  return number(field(reply, "header"), "revision");
}

Item item(const Json& key_value) {
  return {from_base64(text(key_value, "key")), from_base64(text(key_value, "value")),
          number(key_value, "create_revision"), number(key_value, "mod_revision"), number(key_value, "lease")};
}

}  // namespace treering::etcd::wire
