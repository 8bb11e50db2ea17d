#include <doctest/doctest.h>

#include <memory>
#include <thread>

#include "hot/key.h"
#include "hot/versions.h"

using treering::hot::Validity;
using treering::hot::Versions;

TEST_CASE("a key is quiet only while no write to it, or to every key, is in flight") {
  const uint64_t key = 1 << 20;
  for (const Versions::Slot slot : {Versions::slot_of(key), Versions::every_key}) {
    const auto versions = std::make_unique<Versions>();
    const uint64_t before = versions->stamp(key).version;
    CHECK(versions->begin_write(slot).quiet);
    CHECK_FALSE(versions->begin_write(slot).quiet);
    versions->end_write(slot);
    CHECK_FALSE(versions->stamp(key).quiet);
    versions->end_write(slot);
    versions->raise(slot);
    CHECK(versions->stamp(key).quiet);
    CHECK(versions->stamp(key).version == before + 3);
    CHECK((versions->stamp(2 * key).version == before) == (slot != Versions::every_key));
  }
}

TEST_CASE("no thread's write is missed by the versions") {
  const auto versions = std::make_unique<Versions>();
  const auto write = [&versions] {
    for (int i = 0; i < 100'000; ++i) {
      versions->begin_write(Versions::slot_of(0));
      versions->end_write(Versions::slot_of(0));
    }
  };
  std::thread other(write);
  write();
  other.join();
  CHECK(versions->stamp(0).version == 200'000);
  CHECK(versions->stamp(0).quiet);
}

TEST_CASE("what was read is valid for the lease, and never up to its key's expiry") {
  using Time = treering::net::Time;
  const auto validity = [](int64_t pttl) { return Validity::from(1, Time(5000), Time(1000), pttl); };
  CHECK(validity(-1).until == Time(6000));
  CHECK(validity(0).until < Time(5000));
  CHECK(validity(300).until < Time(5300));
  CHECK(validity(1002).until == Time(6000));
  CHECK(validity(1002).until_expiry);
  CHECK_FALSE(validity(3'600'000).until_expiry);
}
