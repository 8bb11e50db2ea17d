#include "exec/group_read.h"

#include <algorithm>
#include <numeric>

#include "base/log.h"
#include "base/text.h"
#include "exec/fanout.h"

namespace treering::exec {
namespace {

/// Whether XREADGROUP is sure to accept an id.
bool is_plain_id(std::string_view id) {
  const auto is_count = [](std::string_view part) { return parse_integer(part).value_or(-1) >= 0; };
  const size_t dash = id.find('-');
  return id == ">" ||
         (is_count(id.substr(0, dash)) && (dash == std::string_view::npos || is_count(id.substr(dash + 1))));
}

std::vector<shard::Lane*> lanes_of_streams(const Request& request) {
  std::vector<shard::Lane*> lanes;
  for (const uint32_t owner : request.plan.owners) lanes.push_back(&request.lane(owner));
  return lanes;
}

/// Returns the error that one Redis would give, or nothing. Each stream is named twice, the second time with an id that
/// XREADGROUP always refuses. So the shard checks the options, the stream and its id, and then reads nothing.
Task<std::string> rehearse(const Request& request, const Pop& pop, std::span<shard::Lane* const> lanes) {
  const std::span<const std::string_view> options = request.command.words.first(request.plan.keys[0]);
  shard::Batch batch(request.loop());
  for (size_t i = 0; i < pop.size(); ++i) {
    std::vector<std::string_view> words(options.begin(), options.end());
    words.insert(words.end(), {pop.key(i), pop.key(i), pop.id(i), "$"});
    batch.send(*lanes[i], resp::bulks(words));
  }
  co_await batch.all();
  for (size_t i = 0; i < pop.size(); ++i) {
    if (pop.id(i) == "$" || !batch[i].value().is_error("ERR The $ ID is meaningless")) co_return batch[i].frame;
  }
  co_return std::string();
}

/// The same. A rehearsal counts among a shard's errors, so XPENDING vouches for the groups of an ordinary command.
Task<std::string> check_streams(const Request& request, const Pop& pop) {
  const std::vector<shard::Lane*> lanes = lanes_of_streams(request);
  bool is_plain = pop.has_plain_options();
  for (size_t i = 0; i < pop.size(); ++i) is_plain = is_plain && is_plain_id(pop.id(i));
  if (is_plain) {
    shard::Batch batch(request.loop());
    for (size_t i = 0; i < pop.size(); ++i)
      batch.send(*lanes[i], resp::command("XPENDING", pop.key(i), pop.group(), "0-0", "0-0", 1));
    co_await batch.all();
    const shard::Answer* error = batch.first_error();
    if (error == nullptr) co_return std::string();
    if (error->failed()) co_return error->frame;
  }
  co_return co_await rehearse(request, pop, lanes);
}

/// XREADGROUP without BLOCK on some of a command's streams, cut into a part for each shard by the ring as it is now.
class GroupRead {
 public:
  GroupRead(const Request& request, const Pop& pop, std::span<const size_t> indices)
      : request_(request), pools_(request.pools.all()), batch_(request.loop(), request.call) {
    std::vector<std::string_view> words(pop.read_options().begin(), pop.read_options().end());
    words.emplace_back("STREAMS");
    command::Positions keys(indices.size());
    std::iota(keys.begin(), keys.end(), words.size());
    for (const size_t index : indices) words.push_back(pop.key(index));
    for (const size_t index : indices) words.push_back(pop.id(index));

    command::Spec spec = request.spec;
    spec.merge = command::Merge::by_stream;
    const resp::OwnedCommand command(words);
    std::vector<uint32_t> owners;
    Request read = request.replan(spec, command, keys, owners);
    read.plan.where = Plan::Where::split;
    fanout_.cut(read);
  }

  Task<> run() {
    for (size_t i = 0; i < size(); ++i) batch_.send(pool(i).lane(request_.mode), fanout_.parts()[i].command.view());
    co_await batch_.all();
  }

  size_t size() { return fanout_.parts().size(); }
  shard::Pool& pool(size_t part) { return *pools_[fanout_.parts()[part].shard]; }
  shard::Answer& answer(size_t part) { return batch_[part]; }
  const shard::Answer* first_error() const { return batch_.first_error(); }

  /// What the parts that succeeded have read, or nothing.
  std::string entries() {
    for (size_t i = 0; i < size(); ++i)
      fanout_.parts()[i].reply.append(batch_[i].is_error() ? resp::nil_array(request_.protocol()) : batch_[i].frame);
    Buffer merged;
    fanout_.merge(merged);
    return resp::Value(merged.view()).is_nil() ? std::string() : std::string(merged.view());
  }

 private:
  const Request& request_;
  const std::vector<shard::Pool*> pools_;
  Fanout fanout_;
  shard::Batch batch_;
};

/// Whether a reply has entries that no consumer had been given before.
bool has_new_entries(const Pop& pop, resp::Value reply) {
  const bool is_map = reply.type() == '%';
  const std::vector<resp::Value> items = reply.elements();
  size_t index = 0;
  for (size_t i = 0; i < items.size(); i += is_map ? 2 : 1) {
    const std::string_view stream = (is_map ? items[i] : items[i][0]).text();
    while (index < pop.size() && pop.key(index) != stream) ++index;
    if (index < pop.size() && pop.id(index++) == ">") return true;
  }
  return false;
}

/// Before 7.2, Redis has words of its own for a client whose stream or group is deleted while it waits.
Task<std::string> error_for_waiting_reader(shard::Lane& lane, std::string_view stream, shard::Answer answer) {
  const bool is_gone = answer.value().is_error("NOGROUP") || answer.value().is_error("WRONGTYPE");
  if (!is_gone || !shard::is_older(lane.pool().shard().software().redis_version, "7.2.0")) co_return answer.frame;
  const shard::Answer type = co_await shard::ask(lane, resp::command("TYPE", stream));
  if (type.is_error()) co_return answer.frame;
  if (type.value().text() != "stream") co_return resp::error("UNBLOCKED the stream key no longer exists");
  co_return resp::error("NOGROUP the consumer group this client was blocked on no longer exists");
}

}  // namespace

Task<Catch> read_group_first(const Request& request, const Pop& pop) {
  std::vector<size_t> all(pop.size());
  std::iota(all.begin(), all.end(), 0);
  GroupRead read(request, pop, all);
  const std::string objection = co_await check_streams(request, pop);
  if (!objection.empty()) co_return Catch{objection};
  if (!request.session.is_open()) co_return Catch();

  co_await read.run();
  std::string entries = read.entries();
  if (const shard::Answer* error = read.first_error()) {
    if (!has_new_entries(pop, resp::Value(entries))) co_return Catch{error->frame};
    log::warn("client {} gets the entries that XREADGROUP has read from some of its streams, though others failed: {}",
              request.session.id, error->value().text());
  }
  co_return Catch{std::move(entries)};
}

/// As in Redis, the first stream that has entries serves a client that waits.
Task<Catch> read_group_again(const Request& request, const Pop& pop, std::span<const size_t> indices) {
  for (size_t i = 0; i < indices.size(); ++i) {
    GroupRead read(request, pop, indices.subspan(i, 1));
    co_await read.run();
    shard::Answer& answer = read.answer(0);
    if (answer.value().is_nil() || is_passing_trouble(answer, read.pool(0))) continue;
    if (answer.is_error())
      answer.frame = co_await error_for_waiting_reader(read.pool(0).lane(request.mode), pop.key(indices[i]), answer);
    co_return Catch{std::move(answer.frame)};
  }
  co_return Catch();
}

}  // namespace treering::exec
