#include "route/moving.h"

#include <fmt/core.h>

#include "base/text.h"
#include "reshard/hold.h"
#include "reshard/mark.h"
#include "reshard/mover.h"
#include "route/routes.h"

namespace treering::route {
namespace {

using command::Route;
using reshard::Cleared;

/// What a command, or all of a transaction, needs before it can go.
struct Needs {
  /// The keys to bring, by path and database.
  std::map<std::pair<topology::Path, unsigned>, std::vector<std::string_view>> keys;
  bool whole_keyspace = false;
  bool counts_keys = false;
  bool swaps_databases = false;
  bool sweep = false;  ///< it may touch keys that it does not name, and those are still on their way

  bool any() const { return !keys.empty() || whole_keyspace; }
};

std::string arrival_name(unsigned db, std::string_view key) {
  return std::to_string(db).append(" ").append(key);
}

/// The databases that a command uses besides the client's.
void add_databases(const command::Spec& spec, const resp::Command& command, std::vector<unsigned>& databases) {
  for (size_t at = 1; at < command.size(); ++at) {
    const bool names_one = spec.name == "select" || (spec.name == "move" && at == 2) || (spec.name == "copy" && at > 3);
    if (!names_one && at > 3) break;
    const int64_t db = names_one ? parse_integer(command[at]).value_or(-1) : -1;
    if (db >= 0 && db <= INT32_MAX && std::find(databases.begin(), databases.end(), db) == databases.end()) {
      databases.push_back(static_cast<unsigned>(db));
    }
  }
}

/// How much of a key's source must be cleared for the command to find all that it may touch.
Cleared cleared_for(const command::Spec& spec, const resp::Command& command, std::string_view key,
                    const topology::Topology& topology) {
  const bool trusted = topology.record().change->scripts_declare_keys;
  const bool has_patterns =
      spec.keys.kind == command::KeySpec::Kind::sort && !command::parse_sort(command).patterns.empty();
  if (has_patterns) return trusted ? Cleared::everything : Cleared::grouped_keys;
  return runs_script(spec) && !trusted && topology.is_grouped(key) ? Cleared::grouped_keys : Cleared::nothing;
}

void add_needs(const Context& context, const command::Spec& spec, const resp::Command& command,
               std::span<const uint32_t> keys, std::vector<unsigned>& databases, Needs& needs) {
  if (!spec.has_keys() && (spec.route == Route::broadcast || spec.route == Route::keyspace)) {
    needs.whole_keyspace = needs.whole_keyspace || (spec.access != command::Access::none && spec.name != "scan");
    needs.counts_keys = needs.counts_keys || spec.name == "dbsize" || spec.name == "keys";
    needs.swaps_databases = needs.swaps_databases || spec.name == "swapdb";
  }
  add_databases(spec, command, databases);
  const topology::Topology& topology = context.pools.topology();
  for (const uint32_t at : keys) {
    const topology::Path path = topology.path(command[at]);
    if (!path.moves()) continue;
    const Cleared cleared = context.mover->pass().cleared[path.from];
    if (cleared == Cleared::everything) continue;
    const Cleared awaited = cleared_for(spec, command, command[at], topology);
    needs.sweep = needs.sweep || cleared < awaited;
    const auto need = [&](std::string_view key) {
      for (const unsigned db : databases) {
        const bool arrived = !needs.sweep && context.arrived.contains(arrival_name(db, key));
        if (!arrived && db != context.config.reserved_db) needs.keys[{path, db}].push_back(key);
      }
    };
    need(command[at]);
    // "user1" always shares a shard with "{user1}:n", but the sweep cannot tell that it has a group.
    const std::string_view tag = topology.ring().hashed_part(command[at]);
    if (awaited == Cleared::grouped_keys && tag != command[at] && !topology.is_grouped(tag)) need(tag);
  }
}

Needs needs_of(const Request& request) {
  Needs needs;
  std::vector<unsigned> databases{request.mode.db};
  if (!request.is("exec")) {
    add_needs(request.context, request.spec, request.command, request.keys, databases, needs);
  } else if (const Transaction& transaction = request.session.transaction; !transaction.refused) {
    for (const Queued& queued : transaction.queued)
      add_needs(request.context, *queued.spec, queued.command, queued.keys, databases, needs);
  }
  return needs;
}

void note_arrivals(Context& context, unsigned db, std::span<const std::string_view> keys) {
  constexpr size_t most_keys = 16384;
  constexpr size_t longest = 256;
  for (const std::string_view key : keys) {
    if (context.arrived.size() == most_keys) context.arrived.clear();
    if (key.size() <= longest) context.arrived.insert(arrival_name(db, key));
  }
}

/// A key that is still on its source has never been used at its destination, so while it cannot move it can be read
/// there.
Task<std::string> read_at_source(const Request& request, shard::Pool& source) {
  shard::Batch batch(request.context.loop);
  shard::MultiExec block(batch, source.lane(request.mode));
  block.add(resp::command("EXISTS", request.command[request.keys[0]]));
  block.add(request.command.frame);
  block.close();
  co_await batch.all();
  const resp::Value replies(block.result());
  co_return std::string(replies[0].integer() == 1 ? replies[1].frame() : "");
}

/// A MIGRATE that timed out may have left keys on both sides. Returns those that are not in `known`, and adds them.
Task<std::vector<reshard::UnconfirmedKey>> find_doubts(reshard::Mover& mover, uint32_t source,
                                                       std::set<reshard::UnconfirmedKey>& known) {
  std::vector<reshard::UnconfirmedKey> doubts = co_await reshard::unconfirmed_keys_on(mover.pool(source));
  std::erase_if(doubts, [&](const reshard::UnconfirmedKey& doubt) {
    const topology::Path path = mover.topology().path(doubt.key);
    return !path.moves() || path.from != source || !known.insert(doubt).second;
  });
  co_return doubts;
}

Task<> move_doubts(reshard::Mover& mover, const std::vector<reshard::UnconfirmedKey>& doubts) {
  Needs needs;
  for (const reshard::UnconfirmedKey& doubt : doubts)
    needs.keys[{mover.topology().path(doubt.key), doubt.db}].push_back(doubt.key);
  for (const auto& [way, keys] : needs.keys) co_await mover.move(way.first, way.second, keys);
}

/// No key moves while the ticket is held. With `counts_keys`, none is on two shards either.
Task<std::shared_ptr<void>> stop_movers(reshard::Mover& mover, net::Loop& loop, bool counts_keys) {
  std::set<reshard::UnconfirmedKey> known;
  while (true) {
    auto ticket = std::make_shared<std::pair<reshard::Turnstile::Ticket, reshard::SourceHold>>();
    ticket->first = co_await mover.pass().tally.turnstile.enter(reshard::Turnstile::Side::whole_keyspace, loop);
    if (mover.pool(0).settings().standing) ticket->second = co_await reshard::SourceHold::take(mover);
    std::vector<reshard::UnconfirmedKey> doubts;
    for (uint32_t shard = 0; shard < mover.topology().shards().size() && doubts.empty(); ++shard) {
      if (!mover.topology().is_source(shard)) continue;
      // A RESTORE that lands late would undo a flush.
      co_await mover.unstall(shard);
      if (counts_keys) doubts = co_await find_doubts(mover, shard, known);
    }
    if (doubts.empty()) co_return ticket;
    ticket.reset();
    co_await move_doubts(mover, doubts);
  }
}

/// Returns the command's reply if its keys cannot be brought.
Task<std::string> bring(const Request& request, std::shared_ptr<reshard::Mover> mover, const Needs& needs) {
  std::string failure;
  try {
    for (const auto& [way, keys] : needs.keys) {
      co_await mover->move(way.first, way.second, keys);
      if (request.context.mover == mover) note_arrivals(request.context, way.second, keys);
    }
    if (needs.whole_keyspace)
      request.session.preparation.ticket = co_await stop_movers(*mover, request.context.loop, needs.counts_keys);
    co_return std::string();
  } catch (const reshard::Obstacle& obstacle) {
    failure = resp::error(fmt::format("ERR the command's keys are being moved, and {}", obstacle.what()));
  }
  const bool reads = request.spec.access == command::Access::value || request.spec.access == command::Access::read;
  if (!reads || request.keys.size() != 1 || !is_plain(request.spec.route) || request.context.mover != mover)
    co_return failure;
  const std::string reply = co_await read_at_source(request, mover->pool(needs.keys.begin()->first.first.from));
  co_return reply.empty() ? failure : reply;
}

}  // namespace

std::optional<Outcome> place_keys(const Request& request) {
  Session& session = request.session;
  if (session.preparation.placed_in == request.context.pools.topology().epoch()) return std::nullopt;
  session.preparation.ticket.reset();
  const Needs needs = needs_of(request);
  if (!needs.any()) return std::nullopt;
  // With a ticket in hand, the command must not wait for anything else.
  return needs.whole_keyspace && !session.is_idle() ? Outcome::wait : prepare(request, await_placement);
}

Task<std::string> await_placement(const Request& request) {
  constexpr net::Time longest_pause{8};
  Context& context = request.context;
  Preparation& preparation = request.session.preparation;
  // Its moves are fenced by the epoch mark, so a change need not wait for this call.
  request.session.calls.back()->reach = {};
  const net::Time deadline = context.loop.now() + context.config.timeout;
  net::Event timer(context.loop);
  for (net::Time pause{1}; const std::shared_ptr<reshard::Mover> mover = context.mover;
       pause = std::min(2 * pause, longest_pause)) {
    const Needs needs = needs_of(request);
    if (needs.swaps_databases) co_return resp::error("TRYAGAIN SWAPDB cannot run while the ring is being changed");
    if (!needs.any()) break;
    if (mover->topology().state() == topology::State::moving && !needs.sweep) {
      const std::string reply = co_await bring(request, mover, needs);
      if (context.mover == mover && reply.empty()) break;
      preparation.ticket.reset();
      if (context.mover == mover) co_return reply;
    } else if (context.loop.now() < deadline) {
      co_await timer.within(pause).wait();
    } else if (mover->topology().state() == topology::State::moving) {
      co_return resp::error("TRYAGAIN the keys that share this prefix or hash tag are being moved; nothing was run");
    } else {
      co_return resp::error(
          "TRYAGAIN the ring is being changed, and that is held up; nothing was run. See treering-admin status");
    }
  }
  preparation.placed_in = context.pools.topology().epoch();
  co_return std::string();
}

}  // namespace treering::route
