#include "reshard/gate/stillness.h"

#include <map>
#include <set>

#include "reshard/transfer/hold.h"
#include "reshard/transfer/mark.h"

namespace treering::reshard {
namespace {

struct Stillness final : Claim {
  Turnstile::Ticket here;
  SourceHold everywhere;
};

/// A MIGRATE that timed out may have left keys on both sides. Returns those that are not in `known`, and adds them.
Task<std::vector<UnconfirmedKey>> find_unconfirmed(Mover& mover, uint32_t source, std::set<UnconfirmedKey>& known) {
  std::vector<UnconfirmedKey> found = co_await unconfirmed_keys_on(mover.pool(source));
  std::erase_if(found, [&](const UnconfirmedKey& each) {
    const topology::Path path = mover.topology().path(each.key);
    return !path.moves() || path.from != source || !known.insert(each).second;
  });
  co_return found;
}

Task<> move_unconfirmed(Mover& mover, const std::vector<UnconfirmedKey>& unconfirmed) {
  std::map<std::pair<topology::Path, unsigned>, std::vector<std::string_view>> by_way;
  for (const UnconfirmedKey& each : unconfirmed) by_way[{mover.topology().path(each.key), each.db}].push_back(each.key);
  for (const auto& [way, keys] : by_way) co_await mover.move(way.first, way.second, keys);
}

}  // namespace

Task<std::unique_ptr<Claim>> stop_movers(Mover& mover, net::Loop& loop, bool counts_keys) {
  std::set<UnconfirmedKey> known;
  while (true) {
    auto stillness = std::make_unique<Stillness>();
    stillness->here = co_await mover.pass().tally.turnstile.enter(Turnstile::Side::whole_keyspace, loop);
    if (mover.pool(0).settings().others_move_keys) stillness->everywhere = co_await SourceHold::take(mover);

    std::vector<UnconfirmedKey> unconfirmed;
    for (uint32_t shard = 0; shard < mover.topology().shards().size() && unconfirmed.empty(); ++shard) {
      if (!mover.topology().is_source(shard)) continue;
      // A RESTORE that lands late would undo a flush.
      co_await mover.unstall(shard);
      if (counts_keys) unconfirmed = co_await find_unconfirmed(mover, shard, known);
    }
    if (unconfirmed.empty()) co_return std::move(stillness);
    stillness.reset();
    co_await move_unconfirmed(mover, unconfirmed);
  }
}

}  // namespace treering::reshard
