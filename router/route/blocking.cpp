// A command that can block gets a connection of its own, so that it stalls no one, and so that closing it ends it.

#include <charconv>

#include "base/text.h"
#include "route/fanout.h"
#include "route/routes.h"

namespace treering::route {
namespace {

/// The connections that a client is blocked on, for as long as it is.
class Blocked {
 public:
  Blocked(const Request& request, net::Time limit) : request_(request), limit_(limit) {}
  Blocked(const Blocked&) = delete;
  Blocked& operator=(const Blocked&) = delete;
  ~Blocked() { request_.session.blocked_on.clear(); }

  shard::Lane& borrow(shard::Pool& pool) {
    shard::Lane& lane = *lanes_.emplace_back(pool.borrow(request_.mode));
    lane.allow(limit_);
    request_.session.blocked_on.push_back(&lane);
    return lane;
  }

  /// A client that has gone gets no error for it, and its later commands do not run.
  std::string reply(const shard::Answer& answer) const {
    if (!answer.failed() || !request_.session.input_ended) return answer.frame;
    request_.session.close_after_replies();
    return {};
  }

 private:
  const Request& request_;
  net::Time limit_;
  std::vector<shard::Borrowed> lanes_;
};

/// How long the command may block. Anything that is not plainly a duration is left for the shard to judge.
net::Time block_time(const Request& request) {
  const resp::Command& command = request.command;
  size_t at = command.size() - 1;
  double unit = 1000;
  if (request.spec.keys.kind == command::KeySpec::Kind::streams) {
    at = command::parse_stream_read(command).block;
    unit = 1;
  } else if (request.spec.keys.kind == command::KeySpec::Kind::counted) {
    at = 1;
  } else if (request.is("wait")) {
    unit = 1;
  } else if (request.spec.learned) {
    return shard::Lane::forever;  // a shard does not say where the timeout is
  }
  double amount = 0;
  const bool whole = std::from_chars(command[at].begin(), command[at].end(), amount).ptr == command[at].end();
  const double milliseconds = amount * unit;
  return whole && milliseconds >= 1 && milliseconds < 1e15 ? net::Time(static_cast<int64_t>(milliseconds))
                                                           : shard::Lane::forever;
}

Task<std::string> block_on_one(const Request& request) {
  Blocked blocked(request, block_time(request));
  shard::Lane& lane = blocked.borrow(request.context.pools[request.shard]);
  const shard::Answer answer = co_await shard::ask(lane, std::string(request.command.frame));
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
  std::vector<std::string> words(request.command.words.begin(), request.command.words.end());
  const std::string error = co_await pin_last_ids(request, words);
  if (!error.empty()) co_return error;
  const resp::OwnedCommand pinned(std::vector<std::string_view>(words.begin(), words.end()));
  Fanout fanout;
  fanout.cut(
      {request.context, request.session, request.spec, pinned, request.keys, request.owners, no_shard, request.mode});

  // Inside MULTI it does not block. This finds what is there already, on all the shards.
  shard::Batch present(request.context.loop);
  std::vector<shard::Block> blocks;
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

  Blocked blocked(request, block_time(request));
  shard::Batch batch(request.context.loop);
  for (const Fanout::Part& part : fanout.parts())
    batch.send(blocked.borrow(request.context.pools[part.shard]), part.command.view());
  co_await batch.any();
  co_return blocked.reply(
      *std::find_if(batch.begin(), batch.end(), [](const auto& answer) { return !answer.frame.empty(); }));
}

/// WAIT covers only what its own connection wrote. Replication is one ordered stream, so a message published on a
/// borrowed connection stands for all earlier writes, and unlike a key it needs no memory.
Task<std::string> wait_for_replicas(const Request& request) {
  const Session& session = request.session;
  Blocked blocked(request, block_time(request));
  shard::Batch batch(request.context.loop);
  for (size_t shard = 0; shard < request.context.pools.size(); ++shard) {
    if (session.written.any() && !session.written[shard]) continue;
    shard::Lane& lane = blocked.borrow(request.context.pools[shard]);
    batch.send(lane, session.written.any() ? resp::command("PUBLISH", std::string(own_prefix) + "wait", "")
                                           : resp::command("PING"));
    batch.send(lane, request.command.frame);
  }
  co_await batch.all();
  if (const shard::Answer* error = batch.first_error()) co_return blocked.reply(*error);
  int64_t least = INT64_MAX;
  for (size_t i = 1; i < batch.size(); i += 2) least = std::min(least, batch[i].value().integer().value_or(0));
  co_return resp::integer(least);
}

}  // namespace

Outcome blocking(const Request& request) {
  const bool streams = request.spec.keys.kind == command::KeySpec::Kind::streams;
  if (streams && command::parse_stream_read(request.command).block == 0) {
    return request.is("xread") ? split(request) : forward(request);
  }
  Flow flow = block_on_one;
  if (request.is("wait")) {
    flow = wait_for_replicas;
  } else if (request.is("xread") && request.spans_shards()) {
    flow = read_streams;
  } else if (request.shard == no_shard) {
    return forward(request);
  }
  if (!request.session.input_ended) return run_alone(request, flow);
  request.session.close_after_replies();
  return Outcome::taken;
}

void note_write(const Request& request) {
  if (request.keys.empty()) request.session.written.set();
  for (const uint32_t shard : request.owners) request.session.written[shard] = true;
}

}  // namespace treering::route
