// The expected values come from a separate model of docs/contributing/placement.md. They are a storage format: if one
// of these tests fails, stored keys can no longer be found, so mend the code and never the values.

#include <doctest/doctest.h>

#include <cmath>

#include "ring_samples.h"

using namespace treering::ring;
using namespace treering::ring::samples;

namespace {

void check_golden(const std::vector<Member>& members, const std::string& text_owners, const std::string& binary_owners,
                  const std::vector<double>& shares) {
  const Ring ring({.hash_tag = ""}, members);
  CHECK(owners(ring, text_keys(64)) == text_owners);
  CHECK(owners(ring, binary_keys()) == binary_owners);
  REQUIRE(ring.shares().size() == shares.size());
  for (size_t i = 0; i < shares.size(); ++i) CHECK(std::abs(ring.shares()[i] - shares[i]) < 1e-11);
}

}  // namespace

TEST_CASE("ring: native placement of equal shards never changes") {
  check_golden({{"a"}, {"b"}, {"c"}, {"d"}}, "baddacbbcccbabddaaaaaddcaddbcadddcaaaabdddabcacadcccbaaadccabbbc",
               "accbbcadbcabdbdbcaacbaadbcbdbdadacccaacaabcbbacccaadbadbddabcadb",
               {0.252305412059, 0.253609969661, 0.246584261318, 0.247500356962});
}

TEST_CASE("ring: native placement of weighted shards never changes") {
  check_golden(
      {{"10.0.0.1:6379", 1}, {"cache-eu-west-1.internal.example:6379", 2.5}, {"b", 0.3}, {"/run/redis.sock", 17}},
      "ddddddddddddbcddaddbadddddbbddbdddddddddddbdddbdddadddddddbbaddd",
      "baddddddddbdaddddddbdabddddddddddaddddddddddddddddddddddddaddddd",
      {0.048239674896, 0.121123312, 0.014488763918, 0.816148249186});
}

TEST_CASE("ring: a native point count rounds halves up and is at least one") {
  check_golden({{"x", 1e-9}, {"y", 2.5 / 4096}, {"z", 2.49 / 4096}},
               "bbbccccbaabccbbbbbbbbccbbbbccacabbcbcaccbbcbbbbabcccbcbccbbbcccb",
               "cccbcbbbcccbccbbcbbbcbccbcccacbcbccbbccbbccbcbcbbbbcccbcbcbccbba",
               {0.049794687546, 0.510129582762, 0.440075729692});
}

TEST_CASE("ring: a key's native position is the XXH3 of its hashed part") {
  const Ring ring({.colocate = {"rq:"}}, std::vector<Member>{{"a"}, {"b"}, {"c"}, {"d"}});
  CHECK(ring.position({}) == 0x2d06800538d394c2);
  CHECK(ring.position("123456789") == 0x72dcb18b67a17dff);
  CHECK(ring.position("{user:1000}:cart") == 0xfb6841b2068c0c9f);
  CHECK(ring.position("rq:job:7") == 0xab8dca8a0a4e8c15);
  CHECK(ring.position(std::string(100'000, 'k')) == 0xfff52c172a91fac1);
  CHECK(owners(ring, {"", "123456789", "{user:1000}:cart", "rq:job:7"}) == "abcd");
}
