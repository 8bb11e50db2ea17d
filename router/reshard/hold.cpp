#include "reshard/hold.h"

namespace treering::reshard {
namespace {

/// Returns 0, and takes no hold, if it is polite and a mover has been turned away lately. The delete lets a full shard
/// write.
constexpr std::string_view take_hold = R"lua(
local reserved, mark, token, time, polite = unpack(ARGV)
redis.call('SELECT', reserved)
if redis.call('DEL', mark .. ':waiting') == 1 and polite == '1' then return 0 end
redis.call('SET', mark .. ':hold:' .. token, '', 'PX', time)
redis.call('SADD', mark .. ':holds', token)
return 1
)lua";

constexpr std::string_view end_hold = R"lua(
local reserved, mark, token = unpack(ARGV)
redis.call('SELECT', reserved)
redis.call('DEL', mark .. ':hold:' .. token)
redis.call('SREM', mark .. ':holds', token)
)lua";

/// Long enough for a mover that waits to try again.
constexpr net::Time movers_turn{3};

struct Hold {
  explicit Hold(const Mover& mover) : pools(mover.hold()), reserved_db(mover.pool(0).settings().reserved_db) {}
  ~Hold() {
    const std::string command = resp::command("EVAL", end_hold, 0, reserved_db, shard::mark_key, token);
    for (shard::Pool* source : sources) source->lane().send_setup(command);
  }

  const std::shared_ptr<void> pools;
  const unsigned reserved_db;
  const std::string token = random_hex(16);
  std::vector<shard::Pool*> sources;
};

}  // namespace

Task<Turnstile::Ticket> hold_sources(Mover& mover) {
  const shard::Settings& settings = mover.pool(0).settings();
  const auto hold = std::make_shared<Hold>(mover);
  for (uint32_t shard = 0; shard < mover.topology().shards().size(); ++shard) {
    if (mover.topology().is_source(shard)) hold->sources.push_back(&mover.pool(shard));
  }
  net::Event timer(mover.pool(0).loop());
  for (int polite = 1;; polite = 0) {
    const std::string command = resp::command("EVAL", take_hold, 0, settings.reserved_db, shard::mark_key, hold->token,
                                              settings.timeout.count(), polite);
    shard::Batch batch(mover.pool(0).loop());
    for (shard::Pool* source : hold->sources) batch.send(source->lane(), command);
    co_await batch.all();
    bool taken = true;
    for (size_t i = 0; i < batch.size(); ++i) taken = expect(batch[i], *hold->sources[i]).integer() == 1 && taken;
    if (taken) co_return hold;
    co_await timer.within(movers_turn).wait();
  }
}

}  // namespace treering::reshard
