#include <doctest/doctest.h>

#include "script/cure.h"
#include "script/findings.h"
#include "script/rewrite.h"

namespace treering::script {
namespace {

TEST_CASE("script: one that plainly uses only its declared keys needs no guard") {
  for (const std::string_view body : {
           "return 1",
           "return redis.call('TIME')",
           "#!lua flags=no-writes\nreturn redis.call(\"get\", KEYS[1])",
           "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.pcall('del', KEYS[1]) end",
           "local a, b = KEYS[1], KEYS[2] redis.call('RENAME', a, b)",
           "local rcall = redis.call rcall('HSET', KEYS[#KEYS], unpack(ARGV))",
           "for _, key in ipairs(KEYS) do redis.call('SET', key, ARGV[1] .. key) end",
           "for i = 1, #KEYS do redis.call('XINFO', 'STREAM', KEYS[i]) end",
           "return redis.call('MGET', unpack(KEYS))",
           "redis.call('MSET', KEYS[1], f(1, 2), KEYS[2], ARGV[2]) redis.call('PUBLISH', ARGV[1], 1)",
           "-- redis.call('GET', 'x')\nreturn [[redis.call('GET', 'x')]]",
       }) {
    CAPTURE(body);
    CHECK(conduct_of(body) == Conduct::plain);
  }
}

TEST_CASE("script: any doubt about a key calls for the guard") {
  for (const std::string_view body : {
           "redis.call('GET', ARGV[1])",
           "redis.call('GET', 'x')",
           "redis.call('GET', KEYS[1] .. ':x')",
           "redis.call('GET', KEYS[1]:upper())",
           "redis.call('GET', KEYS[2] or 'x')",
           "redis.call(ARGV[1], KEYS[1])",
           "redis.call('GET' .. 'SET', KEYS[1], 1)",
           "redis.call('DEL', KEYS[1], ARGV[1])",
           "redis.call('DEL', KEYS[1], unpack(ARGV))",
           "redis.call('MSET', KEYS[1], unpack(ARGV))",
           "redis.call('MSET', KEYS[1], f'x')",
           "redis.call('RENAME', KEYS[1], 'x')",
           "redis.call('SORT', KEYS[1], 'BY', 'w*')",
           "redis.call('MOVE', KEYS[1], 1)",
           "redis.call('SELECT', 1)",
           "redis.call('DBSIZE')",
           "redis.call('MODULE.COMMAND', KEYS[1])",
           "redis.call('OBJECT', ARGV[1], 'x')",
           "KEYS[1] = 'x' redis.call('GET', KEYS[1])",
           "KEYS[1], t.y = 'x', 1 redis.call('GET', KEYS[1])",
           "table.insert(KEYS, 'x') redis.call('GET', KEYS[2])",
           "local KEYS = ARGV redis.call('GET', KEYS[1])",
           "local function f(KEYS) redis.call('GET', KEYS[1]) end",
           "local unpack = f redis.call('DEL', unpack(KEYS))",
           "local k = KEYS[1] k = 'x' redis.call('GET', k)",
           "local k = KEYS[1] .. 'x' redis.call('GET', k)",
           "local k = KEYS[1] and 'x' redis.call('GET', k)",
           "local k = KEYS[1] for _, k in ipairs(ARGV) do redis.call('GET', k) end",
           "local k = KEYS[1] local function f(a, k) redis.call('GET', k) end",
           "local a, k = f(), KEYS[1] redis.call('GET', a)",
           "for k in ipairs(KEYS) do redis.call('GET', k) end",
           "local call = redis.call call('GET', 'x')",
           "local call = redis.call call('GET', 'x') call = nil",
           "local call = redis.call pcall(call, 'GET', 'x')",
           "pcall(redis.call, 'GET', 'x')",
           "local r = redis r.call('GET', 'x')",
           "redis['call']('GET', 'x')",
           "server.call('GET', 'x')",
           "_G.redis.call('GET', 'x')",
           "return 'a' ..redis.call('GET', 'x')",
           "--[[ ]] redis.call('GET', 'x')",
           "--[ \rredis.call('GET', 'x')",
       }) {
    CAPTURE(body);
    CHECK(conduct_of(body) == Conduct::open);
  }
}

TEST_CASE("script: code that cannot compile is left for the shard to refuse") {
  for (const std::string_view body : {"return (", "end", "if x then", "'open", "--[[ open", "f(]", "#!lua"}) {
    CAPTURE(body);
    CHECK(conduct_of(body) == Conduct::broken);
  }
}

TEST_CASE("script: a guarded library gives back its code, however often it is guarded") {
  const std::string code("#!lua name=x\nredis.call('GET', '\0\xff')\n--ab", 40);
  const std::string guarded = guard_library(code);
  CHECK(is_guarded_library(guarded));
  CHECK(original_library(guarded) == code);
  CHECK(guard_library(guarded) == guarded);
  CHECK(original_library(code) == code);
  CHECK(guard_library("#!js name=x\n").empty());
}

TEST_CASE("script: the cure is the keys' common prefix, or else a group") {
  const auto line = [](std::vector<std::string_view> keys) { return curing_line(keys); };
  CHECK(line({"bull:q:wait", "bull:q:waiting-children"}) == R"(colocate = ["bull:q:"])");
  CHECK(line({"bull:{a}:wait", "bull:{b}:1"}) == R"(colocate = ["bull:"])");
  CHECK(line({"job1", "job2"}) == R"(colocate = ["job"])");
  CHECK(line({"cart:1", "stock:2:x", "cart:3", "total"}) == R"(colocate = [["cart:", "stock:", "total"]])");
  CHECK(line({"a\"1:x", "a\"1:y"}) == R"(colocate = ["a"])");
  CHECK(line({"a", "\xff"}).empty());
  CHECK(line({"{z}1", "y:0", "{z}2"}) == R"(colocate = [["{z}", "y:"]])");
  CHECK(line({}).empty());
}

TEST_CASE("script: findings count every run, and keep a bounded number of scripts") {
  Findings findings;
  const std::vector<std::string_view> keys{"q:a", "q:b"};
  for (size_t n = 0; n < 2 * Findings::most_scripts; ++n) {
    findings.note(Findings::Kind::strayed, "0", keys[1], keys);
    findings.note(Findings::Kind::on_copies, std::to_string(n), keys[0], keys);
  }
  const Findings::Summary summary = findings.summary();
  CHECK(summary.runs == std::array<uint64_t, 3>{2 * Findings::most_scripts, 0, 2 * Findings::most_scripts});
  REQUIRE(summary.entries.size() == 1 + Findings::most_scripts);
  CHECK(summary.entries[0].runs == 2 * Findings::most_scripts);
  CHECK(summary.entries[0].key == "q:b");
  CHECK(summary.entries[0].prefixes == std::vector<std::string>{"q:"});
}

}  // namespace
}  // namespace treering::script
