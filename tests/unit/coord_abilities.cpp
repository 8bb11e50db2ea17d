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

std::string refusal(const topology::Record& stored, const topology::Record& next, const Member& router,
                    const config::Backend& backend = {}) {
  return objection(needed_abilities({stored, next, backend}, Consequence::refusal), router);
}

std::string warning(const topology::Record& stored, const topology::Record& next, const Member& router) {
  return objection(needed_abilities({stored, next, config::Backend()}, Consequence::warning), router);
}

TEST_CASE("a new shard with sentinels is refused while a router cannot follow them, with its name and the reason") {
  const topology::Record stored = stable_with({plain_shard("a")});
  const topology::Record next = changing(stored, {plain_shard("a"), watched_shard("b")});
  const std::string why = refusal(stored, next, earlier_router());
  CHECK(why.starts_with("router 0ld (old:6380) reaches no shard, or is of an earlier release"));
  CHECK(why.find("sentinels") != std::string::npos);
  CHECK(refusal(stored, next, present_router()).empty());
  CHECK(refusal(stored, next, {.follows = abilities_of_probing_releases()}).empty());
  CHECK(!refusal(stored, next, {.follows = Abilities{"later"}}).empty());
}

TEST_CASE("a present shard's sentinels can always change, with a warning of a router that cannot follow") {
  config::Shard shard = watched_shard("a");
  shard.sentinels.push_back(net::Address::parse("t:26379"));
  const topology::Record watched = stable_with({shard});
  for (const topology::Record& other :
       {stable_with({watched_shard("a", "u:26379")}), stable_with({plain_shard("a")})}) {
    CHECK(refusal(watched, other, earlier_router()).empty());
    CHECK(refusal(other, watched, earlier_router()).empty());
    CHECK(warning(watched, other, earlier_router()).find("miss a failover") != std::string::npos);
    CHECK(warning(other, watched, earlier_router()).find("miss a failover") != std::string::npos);
    CHECK(warning(other, watched, present_router()).empty());
  }
  std::swap(shard.sentinels[0], shard.sentinels[1]);
  CHECK(warning(watched, stable_with({shard}), earlier_router()).empty());
}

TEST_CASE("sentinels that a shard gets while it is being added are warned of too") {
  const topology::Record before = stable_with({plain_shard("a")});
  const topology::Record adding = changing(before, {plain_shard("a"), plain_shard("b")});
  const std::vector<config::Shard> watched{plain_shard("a"), watched_shard("b")};
  CHECK(!warning(adding, changing(before, watched), earlier_router()).empty());
  CHECK(!warning(adding, stable_with(watched), earlier_router()).empty());
  CHECK(warning(changing(before, watched), stable_with(watched), earlier_router()).empty());
  CHECK(warning(adding, before, earlier_router()).empty());
}

TEST_CASE("a shard with another login than the present ones is not added while a router has one login for all") {
  const topology::Record stored = stable_with({plain_shard("a")});
  const topology::Record next = changing(stored, {plain_shard("a"), plain_shard("b")});
  config::Backend backend{.password = "common"};
  CHECK(refusal(stored, next, earlier_router(), backend).empty());
  backend.logins["a"].password = "of a";
  CHECK(refusal(stored, next, earlier_router(), backend).find("password of its own") != std::string::npos);
  CHECK(refusal(stored, next, present_router(), backend).empty());
  CHECK(refusal(stored, next, {.follows = abilities_of_probing_releases()}, backend).empty());
  backend.logins["b"].password = "of a";
  CHECK(refusal(stored, next, earlier_router(), backend).empty());
}

TEST_CASE("the changes that every release follows need no ability") {
  const topology::Record stored = stable_with({watched_shard("a"), plain_shard("b")});
  config::Shard heavier = watched_shard("a");
  heavier.weight = 2;
  for (const topology::Record& next :
       {changing(stored, {watched_shard("a"), plain_shard("b"), plain_shard("c")}),
        changing(stored, {watched_shard("a")}), changing(stored, {heavier, plain_shard("b")})}) {
    CHECK(refusal(stored, next, earlier_router()).empty());
    CHECK(warning(stored, next, earlier_router()).empty());
  }
}

}  // namespace
}  // namespace treering::coord
