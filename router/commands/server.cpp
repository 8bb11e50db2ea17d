#include "commands/server.h"

#include "base/text.h"
#include "exec/anywhere.h"

namespace treering::commands {

Task<std::string> get_config(const Request& request) {
  const std::string frame = co_await exec::run_anywhere(request);
  if (!resp::Value(frame).is_aggregate()) co_return frame;
  const std::vector<resp::Value> items = resp::Value(frame).elements();
  std::string reply = resp::map(items.size() / 2, request.protocol());
  const int64_t reserved = request.reserved_db();
  for (size_t at = 0; at + 1 < items.size(); at += 2) {
    const std::string name = lower(items[at].text());
    std::string value(items[at + 1].text());
    if (name.ends_with("pass") || name == "masterauth" || name == "primaryauth") value.clear();
    if (name == "databases" && parse_integer(value) == reserved + 1) value = std::to_string(reserved);
    reply.append(items[at].frame()).append(resp::bulk(value));
  }
  co_return reply;
}

Task<std::string> last_save(const Request& request) {
  shard::Batch batch(request.loop());
  for (shard::Pool* pool : request.pools.all()) batch.send(pool->lane(), request.command.frame);
  co_await batch.all();
  if (const shard::Answer* error = batch.first_error()) co_return error->frame;
  int64_t earliest = INT64_MAX;
  for (const shard::Answer& answer : batch) earliest = std::min(earliest, answer.value().integer().value_or(0));
  co_return resp::integer(earliest);
}

}  // namespace treering::commands
