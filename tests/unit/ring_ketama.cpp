// The expected owners and counts are where nutcracker 0.5.0, on x86-64, sends these keys.

#include <doctest/doctest.h>

#include <utility>

#include "ring_samples.h"

using namespace treering::ring;
using namespace treering::ring::samples;

namespace {

Ring ketama(KeyHash hash, const std::vector<Member>& members, std::string tag = "") {
  return {{.placement = Placement::ketama, .hash = hash, .hash_tag = std::move(tag)}, members};
}

}  // namespace

TEST_CASE("ring: ketama places binary keys of every length as twemproxy does, under each hash") {
  const std::vector<std::pair<KeyHash, std::string>> vectors{
      {KeyHash::fnv1a_64, "cheelpphjcfbjglkopopglbfeoldjkndhchhbjcdfhhhkadldenplfcfpmnaakdc"},
      {KeyHash::fnv1_64, "chpkkceofoppdkljdejmokohmfmhphghfggdljlbgngjoachfkckdpkdpppldkob"},
      {KeyHash::fnv1a_32, "cepmjgdogdhhgmdclddglmknchfiidcpkkdpdodgnlncfllhbophochmdpbachip"},
      {KeyHash::fnv1_32, "ciklpjpmhobjphhkkkmkghdhoahkhclnkhdooappbphbjcepjhplpmopdogllhol"},
      {KeyHash::one_at_a_time, "cbhlllmccapogadapcjpdpogdcjgoljcgnlnakdlohclafhpphpmhhccnbbfecbc"},
      {KeyHash::md5, "cccpbbgikjlhnholhchdpchlgbifccppgglbboooaaplpmfchgghjhfhhoemhlop"},
      {KeyHash::crc16, "ccpphohmgokkpiiddgldkcplhmggllopfolehbpnomhhbdgbdlmimchpbgdjdobg"},
      {KeyHash::crc32, "cccccccccccccccccccccccccccccccccccccccccccccccccccccccccccccccc"},
      {KeyHash::crc32a, "ckkphlkllpljblblghillflkllcchdcppcploblpdhblacmnpldnchobhbfpgpfg"},
      {KeyHash::murmur, "ccolflndfihljclfkddcblaklodglhoolnnonhbnhdkhlnchihllgabgjlnfldfn"},
      {KeyHash::jenkins, "cholnidlhgkdobkhbjmplofmjgohhhhcocphceccoocpbnfdphdadbkfjcchocgb"},
      {KeyHash::hsieh, "caloopmhdcdhgopgclfkcppfnhooocendagepnjglbpnpldgkdloonngjpelakkc"},
  };
  for (const auto& vector : vectors) {
    CAPTURE(vector.first);
    CHECK(owners(ketama(vector.first, numbered(16, {1, 2, 3, 4})), binary_keys()) == vector.second);
  }
}

TEST_CASE("ring: ketama rounds as twemproxy does, which costs 25 equal shards a digest each") {
  const std::vector<size_t> expected{888, 868, 883, 879, 700, 780, 791, 850, 733, 680, 745, 695, 800,
                                     791, 762, 783, 903, 876, 862, 904, 703, 803, 781, 759, 781};
  CHECK(keys_per_member(ketama(KeyHash::md5, numbered(25)), text_keys(20'000)) == expected);
}

TEST_CASE("ring: a light ketama shard can have no points") {
  const Ring ring = ketama(KeyHash::md5, {{"a", 1}, {"b", 1000}, {"c", 333}});
  CHECK(keys_per_member(ring, text_keys(20'000)) == std::vector<size_t>{0, 14948, 5052});
  CHECK(ring.shares()[0] == 0);
}

TEST_CASE("ring: fractional ketama weights place keys as whole ones in the same ratio do") {
  CHECK(ketama(KeyHash::md5, numbered(16, {0.25, 0.5, 0.75, 1})).shares() ==
        ketama(KeyHash::md5, numbered(16, {1, 2, 3, 4})).shares());
}

TEST_CASE("ring: of equal ketama points the shorter name wins, then the smaller") {
  struct Tie {
    std::string winner;
    std::string loser;
    std::string key;
  };
  for (const Tie& tie : {Tie{"s272", "s705", "key:354"}, Tie{"s576", "s1292", "key:1039"}}) {
    CHECK(ketama(KeyHash::md5, {{tie.winner}, {tie.loser}}).owner(tie.key) == 0);
    CHECK(ketama(KeyHash::md5, {{tie.loser}, {tie.winner}}).owner(tie.key) == 1);
  }
}

TEST_CASE("ring: ketama reads hash tags as twemproxy does") {
  const std::vector<Member> members = numbered(16, {1, 2, 3, 4});
  CHECK(owners(ketama(KeyHash::murmur, members, "{}"), {"user", "{user}:1", "x{user}{y}", "{}user", "{}{user}", "{user",
                                                        "}user{", "{{user}}", "}{user}"}) == "jjjdhhehj");
  CHECK(owners(ketama(KeyHash::murmur, members, "$$"), {"user", "a$user$b", "$user", "$$user$", "{user}"}) == "jjcld");
}

TEST_CASE("ring: under ketama only the top 32 bits of a position count, even on a point") {
  const Ring ring = ketama(KeyHash::md5, numbered(4));
  for (uint32_t member = 0; member < 4; ++member) {
    for (int number = 0; number < 40; ++number) {
      // Under md5, the text that makes a point also hashes to it.
      const std::string key = "shard-" + std::to_string(member) + "-" + std::to_string(number);
      CHECK(ring.owner(key) == member);
      CHECK(ring.owner_at(ring.position(key) | UINT32_MAX) == member);
    }
  }
}
