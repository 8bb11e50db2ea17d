#include <doctest/doctest.h>

#include <stdexcept>

#include "ring/ring.h"

namespace treering::ring {
namespace {

using Groups = std::vector<std::vector<std::string>>;

/// Every text of up to `length` of these letters.
std::vector<std::string> all_texts(std::string_view letters, size_t length) {
  std::vector<std::string> texts{""};
  for (size_t i = 0; texts[i].size() < length; ++i) {
    for (const char letter : letters) texts.push_back(texts[i] + letter);
  }
  return texts;
}

TEST_CASE("ring: the placement page's keys have the hashed parts that it lists") {
  const Rules rules{.colocate = {"rq:"}, .groups = {{"celery", "unacked", "*.pidbox"}}};
  for (const auto& [key, hashed] : {std::pair("unacked_index", "celery"),
                                    {"unacked{7}", "celery"},
                                    {"7.reply.pidbox3", "celery"},
                                    {".pidbox", "celery"},
                                    {"rq:a.pidbox", "rq:"},
                                    {"{7}.pidbox", "7"},
                                    {"my-celery", "my-celery"},
                                    {"", ""}}) {
    CHECK(std::string(hashed_part(rules, key)) == hashed);
  }
}

TEST_CASE("ring: a group's keys are at the published position of its first member") {
  const Ring ring({.groups = {{"user:1000", "cart", "*.tmp"}, {"123456789", "*.log"}}},
                  std::vector<Member>{{"a"}, {"b"}, {"c"}, {"d"}});
  for (const char* key : {"user:1000:name", "cart", "carts", "x.tmp.y"}) {
    CHECK(ring.position(key) == 0xfb6841b2068c0c9f);
    CHECK(ring.owner(key) == 2);
  }
  CHECK(ring.position("x.log") == 0x72dcb18b67a17dff);
  const Ring ketama({.placement = Placement::ketama, .groups = {{"123456789", "*.log"}}}, std::vector<Member>{{"a"}});
  CHECK(ketama.position("x.log") == 0x23c6cdfc00000000);
}

TEST_CASE("ring: the longest member wins, then the smaller one, in any order of the groups") {
  const Groups groups{{"A", "p", "pqr", "*xy"}, {"B", "*wx", "*\xff!"}, {"*xyz"}};
  for (const Groups& ordered : {groups, Groups(groups.rbegin(), groups.rend())}) {
    const Rules rules{.colocate = {"pq", "*s"}, .groups = ordered};
    for (const auto& [key, hashed] : {std::pair("p-xyz", "A"),
                                      {"pq-", "pq"},
                                      {"pqr-", "A"},
                                      {"-xy-wx", "B"},
                                      {"\xff!xy", "A"},
                                      {"wxyz", "*xyz"},
                                      {"*s-", "*s"},
                                      {"-s", "-s"}}) {
      CHECK(std::string(hashed_part(rules, key)) == hashed);
    }
  }
}

TEST_CASE("ring: a key is its own hashed part only when no rule applies") {
  for (const Rules& rules : {Rules{.colocate = {"a", "b"}}, Rules{.colocate = {"a"}, .groups = {{"b", "*c"}}}}) {
    for (const std::string key : {"a", "b", "{x}", "x", "x{}"}) {
      const std::string_view hashed = hashed_part(rules, key);
      CHECK((hashed.data() == key.data() && hashed.size() == key.size()) == key.starts_with('x'));
    }
  }
}

TEST_CASE("ring: a start decides placement exactly when no ending changes the hashed part") {
  const Rules rules{.colocate = {"aa", "{a}a"}, .groups = {{"a", "ab", "*bb"}, {"ba", "{b}b", "bab"}}};
  const std::vector<std::string> texts = all_texts("ab{}", 3);
  for (const std::string& start : texts) {
    bool same = true;
    for (const std::string& end : texts) same = same && hashed_part(rules, start + end) == hashed_part(rules, start);
    CAPTURE(start);
    CHECK(decides_placement(rules, start) == same);
  }
}

TEST_CASE("ring: unusable groups are refused with the cause") {
  for (const auto& refusal : {std::pair(Groups(1), "group is empty"),
                              {Groups{{""}}, "matches every key"},
                              {Groups{{"a", "*"}}, "matches every key"},
                              {Groups{{"a*"}}, "* after its start"},
                              {Groups{{"a", "rq:"}}, "two places"},
                              {Groups{{"a", "*c"}, {"*c"}}, "two places"}}) {
    CHECK_THROWS_WITH_AS(Ring({.colocate = {"rq:"}, .groups = refusal.first}, std::vector<Member>{{"a"}}),
                         doctest::Contains(refusal.second), std::invalid_argument);
  }
}

}  // namespace
}  // namespace treering::ring
