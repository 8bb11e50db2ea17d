#include <doctest/doctest.h>

#include <cstdlib>
#include <filesystem>
#include <stdexcept>

#include "coord/abilities.h"
#include "coord/coordinator.h"

namespace treering::coord {
namespace {

Detached await_now(Task<> task, bool& ended, std::exception_ptr& error) {
  try {
    co_await task;
  } catch (...) {
    error = std::current_exception();
  }
  ended = true;
}

/// A lone router has no one to wait for, so its tasks end without a turn of the loop.
void run_now(Task<> task) {
  bool ended = false;
  std::exception_ptr error;
  await_now(std::move(task), ended, error);
  REQUIRE(ended);
  if (error) std::rethrow_exception(error);
}

template <typename T>
Task<> keep_result(Task<T> task, T& result) {
  result = co_await task;
}

template <typename T>
T result_of(Task<T> task) {
  T result{};
  run_now(keep_result(std::move(task), result));
  return result;
}

struct LoneRouter : Host {
  LoneRouter() {
    REQUIRE(mkdtemp(directory.data()) != nullptr);
    config.shards = {{"a", net::Address::parse("a:6379")}, {"b", net::Address::parse("b:6379")}};
  }
  virtual ~LoneRouter() { std::filesystem::remove_all(directory); }

  void restart() {
    coordinator.reset();
    coordinator = open(loop, config, {.id = "run", .port = 6380, .shards = config.shards}, *this);
  }
  void save_without_b() const {
    topology::Record next = coordinator->record();
    ++next.epoch;
    next.shards.pop_back();
    run_now(coordinator->save(next, true));
  }

  void on_record(const topology::Record& record) override { epochs_given.push_back(record.epoch); }
  void on_news() override { FAIL("there is no other router to bring news"); }
  void add_counts(Member&) const override {}
  bool is_serving(size_t) const override { return true; }
  Task<std::set<std::string>> probing_routers() override { co_return std::set<std::string>(); }

  std::string directory = std::filesystem::temp_directory_path() / "treering-unit-XXXXXX";
  net::Loop loop;
  config::Config config;
  std::unique_ptr<Coordinator> coordinator;
  std::vector<uint64_t> epochs_given;
};

TEST_CASE_FIXTURE(LoneRouter, "a lone router is a roster of one, which leads even after it resigns") {
  restart();
  int calls = 0;
  coordinator->join([&calls] { ++calls; });
  coordinator->share_addresses([&calls] { ++calls; });
  CHECK(calls == 2);
  CHECK(coordinator->leads());
  CHECK(result_of(coordinator->take_lead()));
  run_now(coordinator->resign());
  CHECK(coordinator->leads());
  CHECK(coordinator->lead().value_or(Lead()).id == "run");

  coordinator->acknowledge(7);
  const std::vector<Member> roster = result_of(coordinator->roster());
  REQUIRE(roster.size() == 1);
  CHECK(roster[0].id == "run");
  CHECK(roster[0].address.ends_with(":6380"));
  CHECK(roster[0].epoch == 7);
  CHECK(roster[0].follows == own_abilities());
  CHECK(coordinator->whole_at() <= loop.now());
}

TEST_CASE_FIXTURE(LoneRouter, "a lone router expels no one, cannot fall behind, and shows no roster") {
  restart();
  CHECK(!coordinator->traits().expels);
  CHECK(!coordinator->traits().can_fall_behind);
  CHECK(!coordinator->traits().roster_name);
  CHECK(coordinator->warnings().empty());
}

TEST_CASE_FIXTURE(LoneRouter, "with a state_dir, a saved ring reaches the host and outlasts the run") {
  config.state_dir = directory;
  restart();
  const Traits first = coordinator->traits();
  save_without_b();
  CHECK(epochs_given == std::vector<uint64_t>{2});
  restart();
  CHECK(coordinator->record().epoch == 2);
  CHECK(coordinator->record().shards.size() == 1);
  CHECK(coordinator->traits().ring_key == first.ring_key);
  CHECK(coordinator->traits().connection_label == first.connection_label);
  CHECK(coordinator->traits().ends_previous_runs);
}

TEST_CASE_FIXTURE(LoneRouter, "a ring that cannot be written takes no effect") {
  config.state_dir = directory;
  restart();
  std::filesystem::create_directory(directory + "/topology.json.new");
  CHECK_THROWS_AS(save_without_b(), std::runtime_error);
  CHECK(epochs_given.empty());
  CHECK(coordinator->record().epoch == 1);
}

TEST_CASE_FIXTURE(LoneRouter, "with --local, the ring can change, and is forgotten with the run") {
  config.local = 2;
  restart();
  save_without_b();
  CHECK(coordinator->record().shards.size() == 1);
  restart();
  CHECK(coordinator->record().shards.size() == 2);
}

TEST_CASE_FIXTURE(LoneRouter, "with no store, changes are refused, and the ring is named by its placement") {
  restart();
  CHECK_THROWS_WITH(coordinator->check_has_store(), doctest::Contains("set state_dir"));
  CHECK_THROWS_WITH(save_without_b(), doctest::Contains("set state_dir"));
  CHECK(epochs_given.empty());
  const Traits first = coordinator->traits();
  restart();
  CHECK(coordinator->traits().ring_key == first.ring_key);
  CHECK(coordinator->traits().connection_label != first.connection_label);
  CHECK(!coordinator->traits().ends_previous_runs);
}

}  // namespace
}  // namespace treering::coord
