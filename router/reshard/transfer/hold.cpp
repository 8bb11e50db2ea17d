#include "reshard/transfer/hold.h"

#include "reshard/transfer/end_hold.lua.h"
#include "reshard/transfer/mover.h"
#include "reshard/transfer/take_hold.lua.h"

namespace treering::reshard {
namespace {

/// The reply of take_hold.lua.
enum class HoldResult : uint8_t { taken, movers_go_first };

HoldResult decode_hold_result(resp::Value reply) {
  return reply.integer() == 1 ? HoldResult::taken : HoldResult::movers_go_first;
}

/// Long enough for a mover that waits to try again.
constexpr net::Time movers_turn{3};

}  // namespace

struct SourceHold::State {
  explicit State(const Mover& mover) : pools(mover.hold()), reserved_db(mover.pool(0).settings().reserved_db) {}
  ~State() {
    const std::string command = resp::command("EVAL", lua::end_hold, 0, reserved_db, shard::mark_key, token);
    for (shard::Pool* source : sources) source->lane().send_setup(command);
  }

  const shard::Pools::Hold pools;
  const unsigned reserved_db;
  const std::string token = random_hex(16);
  std::vector<shard::Pool*> sources;
};

SourceHold::SourceHold() = default;
SourceHold::SourceHold(SourceHold&& other) noexcept = default;
SourceHold& SourceHold::operator=(SourceHold&& other) noexcept = default;
SourceHold::~SourceHold() = default;

void SourceHold::reset() {
  state_.reset();
}

Task<SourceHold> SourceHold::take(Mover& mover) {
  const shard::Settings& settings = mover.pool(0).settings();
  // It is set from the start, so that an Obstacle releases the sources that have answered.
  SourceHold hold;
  hold.state_ = std::make_unique<State>(mover);
  State& state = *hold.state_;
  for (uint32_t shard = 0; shard < mover.topology().shards().size(); ++shard) {
    if (mover.topology().is_source(shard)) state.sources.push_back(&mover.pool(shard));
  }
  net::Event timer(mover.pool(0).loop());
  for (int polite = 1;; polite = 0) {
    const std::string command = resp::command("EVAL", lua::take_hold, 0, settings.reserved_db, shard::mark_key,
                                              state.token, settings.timeout.count(), polite);
    shard::Batch batch(mover.pool(0).loop());
    for (shard::Pool* source : state.sources) batch.send(source->lane(), command);
    co_await batch.all();
    bool taken = true;
    for (size_t i = 0; i < batch.size(); ++i) {
      if (decode_hold_result(expect(batch[i], *state.sources[i])) != HoldResult::taken) taken = false;
    }
    if (taken) co_return hold;
    co_await timer.within(movers_turn).wait();
  }
}

}  // namespace treering::reshard
