#include <doctest/doctest.h>

#include <list>
#include <random>

#include "lock/line.h"

namespace treering::lock {
namespace {

using LineKind = Line::Kind;

struct Waiting {
  Waiting(Line& line, LineKind of, Scope wanted)
      : kind(of), scope(std::move(wanted)), place(line, kind, scope, [this] { ++advances; }) {}

  const LineKind kind;
  const Scope scope;
  int advances = 0;
  Line::Place place;
};

Scope on_key(uint64_t hash, Use use) {
  return {{{hash, hash, use}}};
}

/// By the definition, one key at a time.
bool share_a_written_key(const Scope& one, const Scope& other, uint64_t keys) {
  const auto use_of = [](const Scope& scope, uint64_t hash) {
    Use use = scope.every_key;
    for (const KeyUse& key : scope.keys) use = key.hash == hash ? std::max(use, key.use) : use;
    return use;
  };
  for (uint64_t hash = 0; hash < keys; ++hash) {
    const auto [weaker, stronger] = std::minmax({use_of(one, hash), use_of(other, hash)});
    if (weaker != Use::none && stronger == Use::writes) return true;
  }
  return false;
}

TEST_CASE("a command that has met a lock goes ahead of the next lock") {
  Line line;
  std::optional<Waiting> first(std::in_place, line, LineKind::lock, on_key(1, Use::writes));
  std::optional<Waiting> read(std::in_place, line, LineKind::pass, on_key(1, Use::reads));
  const Waiting second(line, LineKind::lock, on_key(1, Use::writes));
  CHECK(read->place.is_behind(LineKind::lock));

  first.reset();
  CHECK(!read->place.is_behind(LineKind::lock));
  CHECK(read->advances == 1);
  CHECK(second.place.is_behind(LineKind::pass));
  read.reset();
  CHECK(!second.place.is_behind(LineKind::pass));
  CHECK(second.advances == 2);
}

TEST_CASE("seeded: a place is behind exactly the earlier ones that it conflicts with") {
  constexpr uint64_t keys = 6;
  for (unsigned seed = 0; seed < 20; ++seed) {
    CAPTURE(seed);
    std::mt19937 random(seed);
    const auto draw_use = [&random] { return random() % 2 == 0 ? Use::reads : Use::writes; };
    Line line;
    std::list<Waiting> places;
    for (int step = 0; step < 200; ++step) {
      if (random() % 12 < places.size()) {
        places.erase(std::next(places.begin(), static_cast<ptrdiff_t>(random() % places.size())));
      } else {
        Scope scope{{}, random() % 8 == 0 ? draw_use() : Use::none};
        for (auto count = random() % 4; count > 0; --count) scope.keys.push_back({random() % keys, 0, draw_use()});
        scope.tidy();
        const bool is_locked = line.is_locked(scope);
        places.emplace_back(line, random() % 2 == 0 ? LineKind::lock : LineKind::pass, scope);
        REQUIRE(is_locked == places.back().place.is_behind(LineKind::lock));
      }
      for (auto later = places.begin(); later != places.end(); ++later) {
        for (const LineKind kind : {LineKind::lock, LineKind::pass}) {
          const bool expected = std::any_of(places.begin(), later, [&](const Waiting& earlier) {
            return earlier.kind == kind && (kind == LineKind::lock || later->kind == LineKind::lock) &&
                   share_a_written_key(earlier.scope, later->scope, keys);
          });
          REQUIRE(later->place.is_behind(kind) == expected);
        }
      }
    }
  }
}

TEST_CASE("a lock's notice has the stored format, and one that is cut short is not read") {
  using namespace std::string_view_literals;
  constexpr std::string_view stored =
      "*5\r\n$4\r\nlock\r\n$3\r\nt:1\r\n$1\r\nr\r\n$1\r\na\r\n$18\r\n"
      "rw\x01\x02\0\0\0\0\0\x80\xff\0\0\0\0\0\0\0\r\n"sv;
  const Lock lock{"t:1", "r", "a", {{{0x8000'0000'0000'0201, 255, Use::writes}}, Use::reads}};
  CHECK(lock.notice() == stored);
  CHECK(Lock::from(read_array(stored)).value_or(Lock()).notice() == stored);
  for (size_t size = 0; size < stored.size(); ++size) CHECK(!Lock::from(read_array(stored.substr(0, size))));
}

TEST_CASE("a lock on very many keys is one on the whole shard") {
  Scope scope;
  for (uint64_t hash = 0; hash <= 10'000; ++hash)
    scope.keys.push_back({hash, hash, hash == 7 ? Use::writes : Use::reads});
  scope.tidy();
  CHECK(scope.keys.empty());
  CHECK(scope.every_key == Use::writes);
}

}  // namespace
}  // namespace treering::lock
