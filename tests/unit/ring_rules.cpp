#include <doctest/doctest.h>

#include <limits>
#include <stdexcept>

#include "ring_samples.h"

using namespace treering::ring;
using namespace treering::ring::samples;
using namespace std::string_literals;

namespace {

std::string part(const Rules& rules, std::string_view key) {
  return std::string(hashed_part(rules, key));
}

void check_refused(const Rules& rules, const std::vector<Member>& members, const char* cause) {
  CHECK_THROWS_WITH_AS(Ring(rules, members), doctest::Contains(cause), std::invalid_argument);
}

}  // namespace

TEST_CASE("ring: hash tags follow Redis Cluster's rule") {
  CHECK(part({}, "{user1000}.following") == "user1000");
  CHECK(part({}, "foo{bar}{zap}") == "bar");
  CHECK(part({}, "foo{{bar}}zap") == "{bar");
  CHECK(part({}, "}a{b}") == "b");
  CHECK(part({}, "\0{\0\xff}"s) == "\0\xff"s);
  for (const std::string whole : {"", "{", "}", "{}", "foo{}{bar}", "foo{bar", "foo}bar{"})
    CHECK(part({}, whole) == whole);
}

TEST_CASE("ring: the tag's characters can be changed, be the same or be switched off") {
  CHECK(part({.hash_tag = "[]"}, "{a}[b]") == "b");
  CHECK(part({.hash_tag = "::"}, "user:7:cart") == "7");
  CHECK(part({.hash_tag = "::"}, "user:7") == "user:7");
  CHECK(part({.hash_tag = ""}, "{a}b") == "{a}b");
}

TEST_CASE("ring: the longest colocate prefix wins, in any order and over a tag") {
  for (const Rules& rules : {Rules{.colocate = {"rq:", "rq:job:"}}, Rules{.colocate = {"rq:job:", "rq:"}}}) {
    CHECK(part(rules, "rq:queue") == "rq:");
    CHECK(part(rules, "rq:") == "rq:");
    CHECK(part(rules, "rq:job:1") == "rq:job:");
    CHECK(part(rules, "rq:{tag}") == "rq:");
    CHECK(part(rules, "rq") == "rq");
    CHECK(part(rules, "RQ:queue") == "RQ:queue");
    CHECK(part(rules, "x:rq:{tag}") == "tag");
    CHECK(part(rules, "{rq:queue}") == "rq:queue");
  }
}

TEST_CASE("ring: colocated and tagged keys go where their bare prefix or tag goes") {
  for (const Placement placement : {Placement::native, Placement::ketama}) {
    const Ring plain({.placement = placement, .hash_tag = ""}, numbered(16));
    const Ring ring({.placement = placement, .colocate = {"rq:"}}, numbered(16));
    for (const std::string& key : text_keys(50)) {
      CHECK(ring.owner("rq:" + key) == plain.owner("rq:"));
      CHECK(ring.owner("x{" + key + "}y") == plain.owner(key));
    }
  }
}

TEST_CASE("ring: unusable members and rules are refused with the cause") {
  using limits = std::numeric_limits<double>;
  for (const Placement placement : {Placement::native, Placement::ketama}) {
    const Rules rules{.placement = placement};
    check_refused(rules, {}, "at least one shard");
    check_refused(rules, numbered(1025), "at most 1024 shards, not 1025");
    check_refused(rules, {{"a\n"}, {"b"}, {"a\n"}}, R"(two shards are named "a\n")");
    check_refused(rules, {{"a", 4096}, {"b", 0.5}}, "add up to 4096.5, over the limit of 4096");
    check_refused(rules, numbered(2, {limits::max()}), "over the limit");
    for (const double weight : {0.0, -1.0, limits::quiet_NaN(), limits::infinity()}) {
      check_refused(rules, {{"a"}, {"b", weight}}, R"(shard "b" has weight)");
    }
  }
  check_refused({.placement = Placement::ketama}, {{"a", 1e-300}}, "too small");
  check_refused({.hash_tag = "{"}, {{"a"}}, "two characters");
  check_refused({.hash_tag = "{{}}"}, {{"a"}}, "two characters");
  check_refused({.colocate = {"rq:", ""}}, {{"a"}}, "empty colocate prefix");
}

TEST_CASE("ring: decimal weights that add up to the limit are accepted") {
  CHECK_NOTHROW(check_members(numbered(1000, {4.096}), Placement::native));
  CHECK_NOTHROW(check_members(numbered(10, {409.6}), Placement::native));
}
