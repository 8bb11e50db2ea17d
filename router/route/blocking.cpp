// A command that can block gets a connection of its own, so that it stalls no one, and so that closing it ends it.

#include <fmt/core.h>

#include <charconv>

#include "base/text.h"
#include "route/fanout.h"
#include "route/moving.h"
#include "route/routes.h"

namespace treering::route {
namespace {

/// The reply to a command whose client sends no more, and whose later commands do not run. A client that has gone needs
/// none.
std::string give_up(Session& session) {
  session.close_after_replies();
  return session.context.stopping ? resp::error("UNBLOCKED the router is stopping; connect again") : std::string();
}

/// The connections that a client is blocked on, for as long as it is.
class Blocked {
 public:
  Blocked(const Request& request, net::Time limit) : request_(request), limit_(limit) {
    request.session.blocked_in = &request;
    request.session.unblocked = false;
    // This may last for ever, and each lane keeps its own pool.
    request.call->pools.reset();
  }
  Blocked(const Blocked&) = delete;
  Blocked& operator=(const Blocked&) = delete;
  ~Blocked() {
    request_.session.blocked_on.clear();
    request_.session.blocked_in = nullptr;
    request_.call->pools = request_.context.pools.hold();
  }

  shard::Lane& borrow(shard::Pool& pool) {
    shard::Lane& lane = *lanes_.emplace_back(pool.borrow(request_.mode));
    lane.allow(limit_);
    request_.session.blocked_on.push_back(&lane);
    return lane;
  }

  std::string reply(const shard::Answer& answer) const {
    if (answer.failed() && request_.session.input_ended) return give_up(request_.session);
    // Its own descriptor is the one that can be spared, as if the client had been over the limit from the start.
    if (answer.kind == shard::Answer::Kind::not_sent &&
        std::ranges::any_of(lanes_, [](const shard::Borrowed& lane) { return lane->lacked_descriptor(); }))
      request_.session.close_after_replies();
    return answer.frame;
  }

 private:
  const Request& request_;
  net::Time limit_;
  std::vector<shard::Borrowed> lanes_;
};

/// Where a command's timeout is, and how many milliseconds one unit of it has. Nowhere for one learned from a shard.
std::pair<size_t, double> find_timeout(const Request& request) {
  using Kind = command::KeySpec::Kind;
  if (request.spec.keys.kind == Kind::streams) return {command::parse_stream_read(request.command).block, 1};
  if (request.spec.learned) return {0, 0};
  return {request.spec.keys.kind == Kind::counted ? 1 : request.command.size() - 1, request.is("wait") ? 1 : 1000};
}

/// How long the command may block. Anything that is not plainly a duration is left for the shard to judge.
net::Time block_time(const Request& request) {
  const auto [at, unit] = find_timeout(request);
  const std::string_view word = request.command[at];
  double amount = 0;
  const bool whole = std::from_chars(word.begin(), word.end(), amount).ptr == word.end();
  const double milliseconds = amount * unit;
  return whole && milliseconds >= 1 && milliseconds < 1e15 ? net::Time(static_cast<int64_t>(milliseconds))
                                                           : shard::Lane::forever;
}

Task<std::string> block_on_one(const Request& request) {
  Blocked blocked(request, block_time(request));
  shard::Lane& lane = blocked.borrow(request.context.pools[request.shard]);
  const shard::Answer answer = co_await shard::ask(lane, std::string(request.command.frame), request.call);
  co_return blocked.reply(answer);
}

/// Gives XREAD the ids that `$` stands for now, so that it can be sent more than once without missing an entry.
Task<std::string> pin_last_ids(const Request& request, std::vector<std::string>& words) {
  shard::Batch batch(request.context.loop);
  std::vector<size_t> ids;
  for (size_t i = 0; i < request.keys.size(); ++i) {
    const size_t id = request.keys[i] + request.keys.size();
    if (words[id] != "$") continue;
    ids.push_back(id);
    batch.send(request.lane(request.owners[i]),
               resp::command("XREVRANGE", words[request.keys[i]], "+", "-", "COUNT", 1));
  }
  co_await batch.all();
  if (const shard::Answer* error = batch.first_error()) co_return error->frame;
  for (size_t i = 0; i < ids.size(); ++i)
    words[ids[i]] = batch[i].value().size() == 0 ? "0-0" : batch[i].value()[0][0].text();
  co_return std::string();
}

/// XREAD takes nothing, so it can wait on several shards at once, and the first answer serves.
Task<std::string> read_streams(const Request& request) {
  const std::vector<shard::Pool*> pools = request.context.pools.all();
  Fanout fanout;
  fanout.cut(request);

  // Inside MULTI it does not block. This finds what is there already, on all the shards.
  shard::Batch present(request.context.loop, request.call);
  std::vector<shard::MultiExec> blocks;
  for (const Fanout::Part& part : fanout.parts()) {
    blocks.emplace_back(present, request.lane(part.shard)).add(part.command.view());
    blocks.back().close();
  }
  co_await present.all();
  if (const shard::Answer* failure = present.first_error()) co_return failure->frame;
  for (size_t i = 0; i < blocks.size(); ++i) fanout.parts()[i].reply.append(resp::Value(blocks[i].result())[0].frame());
  Buffer found;
  fanout.merge(found);
  if (!resp::Value(found.view()).is_nil() || request.session.input_ended) co_return std::string(found.view());

  std::shared_ptr<void> until_borrowed = request.call->pools;
  Blocked blocked(request, block_time(request));
  shard::Batch batch(request.context.loop);
  for (const Fanout::Part& part : fanout.parts()) batch.send(blocked.borrow(*pools[part.shard]), part.command.view());
  until_borrowed.reset();
  co_await batch.any();
  co_return blocked.reply(
      *std::find_if(batch.begin(), batch.end(), [](const auto& answer) { return !answer.frame.empty(); }));
}

Task<std::string> block_once(const Request& first, const std::vector<std::string>& words) {
  const resp::OwnedCommand command(std::vector<std::string_view>(words.begin(), words.end()));
  std::vector<uint32_t> owners;
  const uint32_t shard = locate(first.context.pools.topology(), command, first.keys, owners);
  const Request request{first.context, first.session, first.spec, command,   first.keys,
                        owners,        shard,         first.mode, first.call};
  if (shard != no_shard) co_return co_await block_on_one(request);
  if (request.is("xread")) co_return co_await read_streams(request);
  co_return std::string(cross_shard_error());
}

bool was_interrupted(const Request& request, std::string_view reply) {
  return resp::Value(reply).is_error("UNBLOCKED client unblocked via") && !request.session.unblocked;
}

/// Leaves the command with the time that remains until its deadline, if it has one.
void shorten_timeout(const Request& request, net::Time deadline, std::vector<std::string>& words) {
  if (block_time(request) == shard::Lane::forever) return;
  const auto [at, unit] = find_timeout(request);
  const int64_t left = std::max<int64_t>((deadline - request.context.loop.now()).count(), 2);
  words[at] = fmt::format("{:.{}f}", static_cast<double>(left) / unit, unit > 1 ? 3 : 0);
}

/// A change of the ring unblocks the command, and it then follows its keys with the time that it has left.
Task<std::string> block_and_follow(const Request& request) {
  Session& session = request.session;
  const net::Time deadline = request.context.loop.now() + block_time(request);
  std::vector<std::string> words(request.command.words.begin(), request.command.words.end());
  std::string reply;
  if (request.is("xread")) reply = co_await pin_last_ids(request, words);
  while (reply.empty()) {
    if (session.input_ended) co_return give_up(session);
    reply = co_await block_once(request, words);
    if (!was_interrupted(request, reply)) break;
    reply = co_await await_placement(request);
    session.preparation.placed_in = 0;
    session.calls.back()->reach = {true, nullptr};
    shorten_timeout(request, deadline, words);
  }
  co_return reply;
}

/// WAIT covers only what its own connection wrote. Replication is one ordered stream, so a message published on a
/// borrowed connection stands for all earlier writes, and unlike a key it needs no memory.
/// Returns nothing if a change of the ring has cut it short.
Task<std::string> wait_once(const Request& request, std::string frame) {
  const Session& session = request.session;
  Blocked blocked(request, block_time(request));
  shard::Batch batch(request.context.loop);
  std::vector<const shard::Pool*> asked;
  for (size_t shard = 0; shard < request.context.pools.size(); ++shard) {
    if (session.written.any() && !session.written[shard]) continue;
    asked.push_back(&request.context.pools[shard]);
    shard::Lane& lane = blocked.borrow(request.context.pools[shard]);
    batch.send(lane, session.written.any() ? resp::command("PUBLISH", std::string(own_prefix) + "wait", "")
                                           : resp::command("PING"));
    batch.send(lane, frame);
  }
  co_await batch.all();
  const std::vector<shard::Pool*> ring = request.context.pools.all();
  for (size_t i = 0; i < batch.size(); ++i) {
    if (!batch[i].is_error()) continue;
    const bool has_left = std::find(ring.begin(), ring.end(), asked[i / 2]) == ring.end();
    const bool cut_short = (has_left && !session.unblocked) || was_interrupted(request, batch[i].frame);
    co_return cut_short ? std::string() : blocked.reply(batch[i]);
  }
  int64_t least = INT64_MAX;
  for (size_t i = 1; i < batch.size(); i += 2) least = std::min(least, batch[i].value().integer().value_or(0));
  co_return resp::integer(least);
}

/// A shard that leaves the ring ends the wait, which starts again on the shards that have its keys now.
Task<std::string> wait_for_replicas(const Request& request) {
  const net::Time deadline = request.context.loop.now() + block_time(request);
  std::vector<std::string> words(request.command.words.begin(), request.command.words.end());
  while (!request.session.input_ended) {
    const std::string frame = resp::bulks(std::vector<std::string_view>(words.begin(), words.end()));
    const std::string reply = co_await wait_once(request, frame);
    if (!reply.empty()) co_return reply;
    shorten_timeout(request, deadline, words);
  }
  co_return give_up(request.session);
}

}  // namespace

Outcome blocking(const Request& request) {
  const bool streams = request.spec.keys.kind == command::KeySpec::Kind::streams;
  if (streams && command::parse_stream_read(request.command).block == 0) {
    return request.is("xread") ? split(request) : forward(request);
  }
  const bool waits = request.is("wait");
  if (!waits && request.shard == no_shard && !(request.is("xread") && request.spans_shards())) return forward(request);
  if (!request.session.input_ended) return run_alone(request, waits ? wait_for_replicas : block_and_follow);
  return answer(request, give_up(request.session));
}

void note_write(const Request& request) {
  if (request.keys.empty()) request.session.written.set();
  for (const uint32_t shard : request.owners) request.session.written[shard] = true;
}

}  // namespace treering::route
