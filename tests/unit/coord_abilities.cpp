#include <doctest/doctest.h>

#include "coord/abilities.h"
#include "coord/fleet_keys.h"

namespace treering::coord {
namespace {

config::Shard plain_shard(const std::string& name) {
  return {name, net::Address::parse(name + ":6379")};
}

config::Shard watched_shard(const std::string& name, const std::string& sentinel = "s:26379") {
  return {.name = name, .sentinels = {net::Address::parse(sentinel)}, .primary = name};
}

topology::Record stable_with(std::vector<config::Shard> shards) {
  return {.shards = std::move(shards)};
}

topology::Record changing(topology::Record record, std::vector<config::Shard> target) {
  record.state = topology::State::preparing;
  record.change.emplace().target = std::move(target);
  return record;
}

Member earlier_router() {
  return decode_member(R"({"address":"old:6380","change":0,"conflicts":0,"epoch":1,"id":"0ld","moved":0})");
}

Member present_router() {
  return {.id = "n3w", .address = "new:6380", .follows = own_abilities()};
}

std::string objection_to(const topology::Record& stored, const topology::Record& next, const Member& other,
                         const config::Backend& backend = {}) {
  const std::vector<Member> roster{present_router(), other};
  return objection(needed_abilities({stored, next, backend}), roster);
}

TEST_CASE("new sentinels are refused while a router cannot follow them, with its name and the reason") {
  const topology::Record stored = stable_with({plain_shard("a")});
  const topology::Record watched = stable_with({watched_shard("a")});
  for (const topology::Record& next : {watched, changing(watched, {watched_shard("a"), plain_shard("b")}),
                                       changing(stored, {plain_shard("a"), watched_shard("b")})}) {
    const std::string why = objection_to(stored, next, earlier_router());
    CHECK(why.starts_with("router 0ld (old:6380) reaches no shard, or is of an earlier release"));
    CHECK(why.find("sentinels") != std::string::npos);
    CHECK(objection_to(stored, next, present_router()).empty());
    CHECK(objection_to(stored, next, {.follows = abilities_of_probing_releases()}).empty());
    CHECK(!objection_to(stored, next, {.follows = Abilities{"later"}}).empty());
  }
}

TEST_CASE("other sentinels, or none, need the same ability, but another order of them does not") {
  config::Shard shard = watched_shard("a");
  shard.sentinels.push_back(net::Address::parse("t:26379"));
  const topology::Record stored = stable_with({shard});
  CHECK(!objection_to(stored, stable_with({watched_shard("a", "u:26379")}), earlier_router()).empty());
  CHECK(!objection_to(stored, stable_with({plain_shard("a")}), earlier_router()).empty());
  std::swap(shard.sentinels[0], shard.sentinels[1]);
  CHECK(objection_to(stored, stable_with({shard}), earlier_router()).empty());
}

TEST_CASE("a shard with a password of its own is not added while a router cannot sign in to it") {
  const topology::Record stored = stable_with({plain_shard("a")});
  const topology::Record next = changing(stored, {plain_shard("a"), plain_shard("b")});
  config::Backend backend{.password = "common"};
  backend.logins["a"].password = "of a";
  backend.logins["b"].password = "common";
  CHECK(objection_to(stored, next, earlier_router(), backend).empty());
  backend.logins["b"].password = "of b";
  CHECK(objection_to(stored, next, earlier_router(), backend).find("password of its own") != std::string::npos);
  CHECK(objection_to(stored, next, present_router(), backend).empty());
  CHECK(objection_to(stored, next, {.follows = abilities_of_probing_releases()}, backend).empty());
}

TEST_CASE("the changes that every release follows need no ability") {
  const topology::Record stored = stable_with({watched_shard("a"), plain_shard("b")});
  config::Shard heavier = watched_shard("a");
  heavier.weight = 2;
  for (const topology::Record& next :
       {changing(stored, {watched_shard("a"), plain_shard("b"), plain_shard("c")}),
        changing(stored, {watched_shard("a")}), changing(stored, {heavier, plain_shard("b")})}) {
    CHECK(needed_abilities({stored, next, config::Backend()}).empty());
    CHECK(objection_to(stored, next, earlier_router()).empty());
  }
}

}  // namespace
}  // namespace treering::coord
