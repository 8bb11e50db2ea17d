// Lanes under cut, delayed and dropped connections. Every request is unlike every other, and so is its reply.

#include <fmt/core.h>

#include <array>
#include <map>
#include <random>
#include <stdexcept>

#include "base/text.h"
#include "shard_support.h"

namespace treering::shard {
namespace {

/// Sends requests, and judges what became of them. A broken promise throws std::runtime_error.
class Ledger final : private Waiter {
 public:
  enum class Kind : uint8_t { string, number, script, large };

  explicit Ledger(sim::Ring& ring) : ring_(ring) {
    for (size_t shard = 0; shard < ring.size(); ++shard)
      ring[shard].answer("EVAL", [](const sim::Words& words) { return fmt::format("-ERR {}\r\n+more\r\n", words[1]); });
  }

  void send(Lane& lane, Kind kind) {
    const auto id = static_cast<uint32_t>(requests_.size());
    const std::string name = fmt::format("request-{}", id);
    const std::string text = kind == Kind::large ? name + std::string(150'000, '.') : name;
    Request& request = requests_.emplace_back(Request{.lane = &lane, .sent_at = ++moment_});
    if (kind == Kind::number) {
      request.reply = resp::integer(id);
      lane.send(resp::command("INCRBY", name, id), this, id);
    } else if (kind == Kind::script) {
      request.reply = fmt::format("-ERR {}  +more\r\n", name);
      lane.send(resp::command("EVAL", name, 0), this, id);
      lane.frame_with_echo();
    } else {
      request.reply = resp::bulk(text);
      lane.send(resp::command("ECHO", text), this, id);
    }
  }

  size_t replies() const { return replies_; }
  size_t failures() const { return failures_; }

  /// For when nothing is under way.
  void audit() {
    for (size_t shard = 0; shard < ring_.size(); ++shard) count_runs(ring_[shard]);
    for (size_t id = 0; id < requests_.size(); ++id) {
      const Request& request = requests_[id];
      if (request.completions != 1) note(id, fmt::format("completed {} times", request.completions));
      if (request.runs < request.least_runs || request.runs > request.most_runs)
        note(id, fmt::format("ran {} times", request.runs));
    }
    if (!complaint_.empty()) throw std::runtime_error(complaint_);
  }

 private:
  struct Request {
    const Lane* lane;
    uint64_t sent_at;
    std::string reply;
    uint64_t failed_at = UINT64_MAX;
    int completions = 0;
    int runs = 0;
    int least_runs = 0;
    int most_runs = 1;
  };

  void on_reply(uint32_t id, std::string_view frame) override {
    Request& request = complete(id);
    ++replies_;
    request.least_runs = 1;
    if (frame != request.reply) note(id, "got another's reply: " + readable(frame, 40));
    if (std::exchange(last_answered_[request.lane], id) > id) note(id, "was answered out of order");
  }

  void on_failure(uint32_t id, const Failure& failure) override {
    Request& request = complete(id);
    ++failures_;
    request.failed_at = ++moment_;
    request.most_runs = failure.sent ? 1 : 0;
    // These servers answer each command once, so only the router can put a lane out of step.
    for (const std::string_view sign : {"not asked for", "router's own", "Redis protocol", "TLS failed"}) {
      if (failure.reply.find(sign) != std::string::npos) note(id, "was on a lane out of step: " + failure.reply);
    }
  }

  Request& complete(uint32_t id) {
    Request& request = requests_.at(id);
    ++request.completions;
    return request;
  }

  void count_runs(const sim::Redis& server) {
    constexpr std::string_view prefix = "request-";
    uint64_t newest = 0;
    for (const sim::Redis::Ran& ran : server.log()) {
      if (ran.words.size() < 2 || !ran.words[1].starts_with(prefix)) continue;
      const size_t id = std::stoul(ran.words[1].substr(prefix.size(), 10));
      Request& request = requests_.at(id);
      ++request.runs;
      if (request.failed_at < newest) note(id, "ran after a request that was sent when it had failed");
      newest = std::max(newest, request.sent_at);
    }
  }

  void note(size_t id, std::string_view what) {
    if (complaint_.empty()) complaint_ = fmt::format("request {} {}", id, what);
  }

  sim::Ring& ring_;
  std::vector<Request> requests_;
  std::map<const Lane*, uint32_t> last_answered_;
  uint64_t moment_ = 0;
  size_t replies_ = 0;
  size_t failures_ = 0;
  std::string complaint_;
};

/// One seed's run: two threads' pools with two lanes each to each of two shards.
class Storm {
 public:
  Storm(unsigned seed, bool tls) : random_(seed) {
    if (tls) ring_.use_tls();
    for (int thread = 0; thread < 2; ++thread) {
      const Pools& pools = threads_.emplace_back(world_.loop(), ring_.settings, layout_);
      for (Pool* pool : pools.all()) {
        lanes_.push_back(&pool->lane());
        lanes_.push_back(thread == 0 ? &pool->lane({.db = 1}) : &*borrowed_.emplace_back(pool->borrow({})));
      }
    }
    for (size_t shard = 0; shard < ring_.size(); ++shard) {
      sim::Port& port = ring_[shard].port();
      port.on_accept = [this, accept = port.on_accept](sim::End& end) {
        accept(end);
        is_calm_ ? end.limit_writes(500 + below(3000)) : throttle(end);
      };
    }
  }

  void run() {
    constexpr size_t steps = 250;
    const size_t crowd_leaves_at = below(4 * steps);
    for (size_t step = 0; step < steps; ++step) {
      if (step == crowd_leaves_at) abandon_crowd(below(ring_.size()));
      below(2) == 0 ? send_some() : disturb(below(ring_.size()));
      for (size_t turns = below(40); turns > 0 && world_.turn();) --turns;
      world_.skip(net::Time(below(100) == 0 ? 1100 : below(4)));
    }
    calm_down();
    check_recovery();
  }

  const Ledger& ledger() const { return ledger_; }

 private:
  /// The standard's distributions differ between libraries, and a seed must mean one run everywhere.
  size_t below(size_t bound) { return random_() % bound; }

  void throttle(sim::End& end) {
    const auto limit = [this] {
      const std::array<size_t, 6> limits{1, 1 + below(16), 1 + below(200), 1 + below(1500), 20'000, sim::unlimited};
      return limits.at(below(limits.size()));
    };
    end.limit_writes(limit());
    end.limit_reads(limit());
  }

  void send_some() {
    Lane& lane = *lanes_[below(lanes_.size())];
    for (size_t count = 1 + below(5); count > 0; --count)
      ledger_.send(lane, below(200) == 0 ? Ledger::Kind::large : static_cast<Ledger::Kind>(below(3)));
  }

  void disturb(size_t shard) {
    sim::Redis& server = ring_[shard];
    const size_t connections = server.port().ends.size();
    if (connections == 0) return;
    const size_t id = connections - below(std::min<size_t>(connections, 5));
    sim::End& end = server.port()[id - 1];
    switch (below(24)) {
      case 0:
        return end.close();
      case 1:
        return end.reset();
      case 2:
        return lanes_[below(lanes_.size())]->close("is closed");
      case 3:
        return end.limit_writes(0);
      case 4:
        return end.limit_reads(0);
      case 5:
        return server.hold();
      case 6:
      case 7:
        return server.freeze(id);
      case 8:
        server.port().state = below(2) == 0 ? sim::Port::State::refusing : sim::Port::State::silent;
        return;
      default:
        return below(2) == 0 ? throttle(end) : mend(shard);
    }
  }

  /// As when many blocked clients lose their connections together: the next lane to open has more kills to send than a
  /// stream takes at once.
  void abandon_crowd(size_t index) {
    Shard& shard = *layout_.shards[index];
    for (Pools& pools : threads_) pools[index].close_lanes("is closed");
    for (size_t count = 1100 + below(200); count > 0; --count)
      shard.abandoned().add({std::to_string(1'000'000 + count), "10.1.0.2:50000", shard.run_id()});
  }

  void mend(size_t shard) {
    ring_[shard].port().state = sim::Port::State::open;
    ring_[shard].release();
    ring_[shard].thaw();
    layout_.shards[shard]->report({});  // as the probe would
  }

  void calm_down() {
    is_calm_ = true;
    for (size_t shard = 0; shard < ring_.size(); ++shard) {
      for (sim::End* end : ring_[shard].port().ends) {
        end->limit_writes(sim::unlimited);
        end->limit_reads(sim::unlimited);
      }
      mend(shard);
    }
    world_.advance(2 * ring_.settings.timeout);
    for (size_t shard = 0; shard < ring_.size(); ++shard) mend(shard);
  }

  /// Writes are still cut short, but nothing may fail any more.
  void check_recovery() {
    const size_t failures = ledger_.failures();
    if (below(2) == 0) {
      // Enough requests that they would get each other's replies, and not just time out, if kills were left unsent.
      abandon_crowd(0);
      for (int count = 0; count < 600; ++count) ledger_.send(*lanes_[0], Ledger::Kind::string);
    }
    for (Lane* lane : lanes_) ledger_.send(*lane, Ledger::Kind::number);
    world_.advance(2 * ring_.settings.timeout);
    ledger_.audit();
    if (ledger_.failures() != failures) throw std::runtime_error("a lane does not recover");
  }

  std::mt19937 random_;
  sim::World world_;
  sim::Ring ring_{world_, 2};
  Ledger ledger_{ring_};
  const Layout layout_ = ring_.layout();
  std::deque<Pools> threads_;
  std::vector<Borrowed> borrowed_;
  std::vector<Lane*> lanes_;
  bool is_calm_ = false;
};

void check_seeds(unsigned seeds, bool tls) {
  size_t replies = 0;
  size_t failures = 0;
  for (unsigned seed = 0; seed < seeds; ++seed) {
    Storm storm(seed, tls);
    try {
      storm.run();
    } catch (const std::exception& error) {
      FAIL_CHECK(fmt::format("seed {}: {}", seed, error.what()));
    }
    replies += storm.ledger().replies();
    failures += storm.ledger().failures();
  }
  // A storm in which nearly all fails, or nearly nothing, would show little.
  CHECK(replies > failures / 2);
  CHECK(failures > replies / 20);
}

TEST_CASE("seeded: each request completes once, with its own reply or a failure, and none runs twice") {
  check_seeds(60, false);
}

// Fewer seeds, since each takes dozens of handshakes.
TEST_CASE("seeded: the same with TLS") {
  check_seeds(10, true);
}

/// Stops a pipeline, or its replies, after each number of bytes in turn, and then resumes it or drops the connection.
void cut_at_every_byte(bool tls, void (sim::End::*allow)(size_t), bool drops) {
  sim::World world;
  sim::Ring ring(world, 1);
  if (tls) ring.use_tls();
  Ledger ledger(ring);
  const Pools pools = ring.pools();
  Lane& lane = pools[0].lane();
  size_t bytes = 0;
  for (bool was_cut = true; was_cut; ++bytes) {
    lane.open();
    world.settle();
    sim::End& end = *ring[0].port().ends.back();
    (end.*allow)(bytes);
    for (const auto kind : {Ledger::Kind::string, Ledger::Kind::script, Ledger::Kind::number}) ledger.send(lane, kind);
    world.settle();
    was_cut = !lane.is_idle();
    drops ? end.reset() : (end.*allow)(sim::unlimited);
    world.settle();
  }
  CHECK_NOTHROW(ledger.audit());
  CHECK(bytes > 50);
  CHECK((ledger.failures() > 0) == drops);
}

TEST_CASE("lane: a pipeline stays in step when its writes or reads stop at any byte") {
  for (const bool tls : {false, true}) {
    for (const bool drops : {false, true}) {
      INFO("TLS: ", tls, ", the connection is dropped: ", drops);
      cut_at_every_byte(tls, &sim::End::allow_writes, drops);
      cut_at_every_byte(tls, &sim::End::allow_reads, drops);
    }
  }
}

}  // namespace
}  // namespace treering::shard
