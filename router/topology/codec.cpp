#include "topology/codec.h"

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include "ring/names.h"
#include "ring/native.h"

namespace treering::topology {
namespace {

using Json = nlohmann::json;

constexpr int format = 1;
// In the order of the enum.
constexpr auto states = std::to_array<std::string_view>({"stable", "preparing", "moving"});

template <typename Enum>
Enum choice(const Json& word, std::span<const std::string_view> words) {
  const auto found = std::find(words.begin(), words.end(), word.get<std::string>());
  if (found == words.end()) throw std::invalid_argument("unknown word " + word.dump());
  return static_cast<Enum>(found - words.begin());
}

std::string digest(const Json& json) {
  return fmt::format("{:016x}", ring::native_position(json.dump()));
}

Json write_rules(const ring::Rules& rules) {
  return {{"placement", ring::placement_names.at(static_cast<size_t>(rules.placement))},
          {"hash", ring::hash_names.at(static_cast<size_t>(rules.hash))},
          {"hash_tag", rules.hash_tag},
          {"colocate", rules.colocate},
          {"colocate_groups", rules.groups}};
}

ring::Rules read_rules(const Json& json) {
  ring::Rules rules;
  rules.placement = choice<ring::Placement>(json.at("placement"), ring::placement_names);
  rules.hash = choice<ring::KeyHash>(json.at("hash"), ring::hash_names);
  json.at("hash_tag").get_to(rules.hash_tag);
  json.at("colocate").get_to(rules.colocate);
  json.at("colocate_groups").get_to(rules.groups);
  return rules;
}

Json write_shards(const std::vector<config::Shard>& shards) {
  Json list = Json::array();
  for (const config::Shard& shard : shards) {
    Json& item = list.emplace_back(Json{{"name", shard.name}, {"weight", shard.weight}});
    item[shard.sentinels.empty() ? "address" : "primary"] =
        shard.sentinels.empty() ? shard.address.text() : shard.primary;
    for (const net::Address& sentinel : shard.sentinels) item["sentinels"].push_back(sentinel.text());
  }
  return list;
}

std::vector<config::Shard> read_shards(const Json& list) {
  const auto address = [](const Json& text) { return net::Address::parse(text.get<std::string>()); };
  std::vector<config::Shard> shards;
  for (const Json& item : list) {
    config::Shard& shard = shards.emplace_back();
    item.at("name").get_to(shard.name);
    item.at("weight").get_to(shard.weight);
    if (!item.contains("sentinels")) {
      shard.address = address(item.at("address"));
      continue;
    }
    item.at("primary").get_to(shard.primary);
    for (const Json& sentinel : item.at("sentinels")) shard.sentinels.push_back(address(sentinel));
  }
  return shards;
}

/// Calls `field` with the name and the member of each plain field, so that reading and writing share one list.
template <typename Field>
void fields_of(Change& change, Field field) {
  field("id", change.id);
  field("description", change.description);
  field("from_stage", change.from_stage);
  field("to_stage", change.to_stage);
  field("fence", change.fence);
  field("aborting", change.aborting);
  field("irreversible", change.irreversible);
  field("no_move", change.no_move);
  field("scripts_declare_keys", change.scripts_declare_keys);
  field("rate", change.rate);
  field("estimated_keys", change.estimated_keys);
}

template <typename Field>
void fields_of(EndedChange& ended, Field field) {
  field("id", ended.id);
  field("description", ended.description);
  field("aborted", ended.aborted);
  field("moved", ended.moved);
  field("conflicts", ended.conflicts);
  field("seconds", ended.seconds);
}

template <typename Field>
void fields_of(Record& record, Field field) {
  field("ring_id", record.ring_id);
  field("epoch", record.epoch);
  field("has_strays", record.has_strays);
  field("retired", record.retired);
}

template <typename Struct>
Json write_fields(Struct value) {
  Json json;
  fields_of(value, [&json](const char* name, const auto& member) { json[name] = member; });
  return json;
}

template <typename Struct>
Struct read_fields(const Json& json) {
  Struct value;
  fields_of(value, [&json](const char* name, auto& member) { json.at(name).get_to(member); });
  return value;
}

Record read_record(Json json) {
  const std::string checksum = json.at("checksum");
  json.erase("checksum");
  if (checksum != digest(json)) throw std::invalid_argument("its checksum does not match");
  auto record = read_fields<Record>(json);
  record.state = choice<State>(json.at("state"), states);
  record.rules = read_rules(json.at("rules"));
  record.shards = read_shards(json.at("shards"));
  if (record.state != State::stable) {
    record.change = read_fields<Change>(json.at("change"));
    record.change->target = read_shards(json.at("change").at("target"));
  }
  if (json.contains("last_change")) record.last_change = read_fields<EndedChange>(json.at("last_change"));
  return record;
}

/// The order of plain prefixes has no effect on placement.
Json comparable(ring::Rules rules) {
  std::sort(rules.colocate.begin(), rules.colocate.end());
  return write_rules(rules);
}

}  // namespace

std::string_view name_of(State state) {
  return states.at(static_cast<size_t>(state));
}

std::string encode(const Record& record) {
  Json json = write_fields(record);
  json["format"] = format;
  json["state"] = name_of(record.state);
  json["rules"] = write_rules(record.rules);
  json["shards"] = write_shards(record.shards);
  if (record.change) {
    json["change"] = write_fields(*record.change);
    json["change"]["target"] = write_shards(record.change->target);
  }
  if (record.last_change) json["last_change"] = write_fields(*record.last_change);
  json["checksum"] = digest(json);
  return json.dump(2) + "\n";
}

Record decode(std::string_view text) {
  constexpr int deepest = 16;
  const auto limit_depth = [](int depth, Json::parse_event_t, Json&) {
    if (depth > deepest) throw std::invalid_argument("it is nested too deeply");
    return true;
  };
  try {
    Json json = Json::parse(text, limit_depth);
    if (const int64_t found = json.at("format"); found > format) {
      throw std::runtime_error(fmt::format(
          "is in format {}, from a newer treering; this one reads format {}, so run the newer one", found, format));
    }
    return read_record(std::move(json));
  } catch (const Json::exception& error) {
    throw std::runtime_error(fmt::format("is damaged: {}", std::string_view(error.what()).substr(0, 200)));
  } catch (const std::invalid_argument& error) {
    throw std::runtime_error(fmt::format("is damaged: {}", error.what()));
  }
}

std::string fingerprint(const ring::Rules& rules, const std::vector<config::Shard>& shards) {
  Json json{{"rules", comparable(rules)}};
  for (const config::Shard& shard : shards) json["weights"][shard.name] = shard.weight;
  return digest(json);
}

std::string difference(const ring::Rules& one, const ring::Rules& other) {
  const Json first = comparable(one);
  const Json second = comparable(other);
  for (const auto& item : first.items()) {
    const Json& theirs = second.at(item.key());
    if (item.value() != theirs)
      return fmt::format("{} is {} and not {}", item.key(), item.value().dump(), theirs.dump());
  }
  return {};
}

std::string describe(const std::vector<config::Shard>& shards) {
  std::string text;
  for (const config::Shard& shard : shards) {
    text += fmt::format("{}{}={}", text.empty() ? "" : " ", shard.name, shard.where());
    if (shard.weight != 1) text += fmt::format("(weight {})", shard.weight);
  }
  return text;
}

}  // namespace treering::topology
