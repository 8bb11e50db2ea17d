#include "script/busy.h"

#include <algorithm>

#include "shard/batch.h"

namespace treering::script {

Task<std::string> ask_busy_shards(const Request& request) {
  shard::Batch batch(request.loop());
  shard::Batch hellos(request.loop());
  std::vector<std::unique_ptr<shard::Lane>> lanes;
  for (shard::Pool* pool : request.pools.all()) {
    shard::Lane& lane = *lanes.emplace_back(std::make_unique<shard::Lane>(*pool, shard::Mode{.bare = true}));
    if (request.protocol() == resp::Protocol::resp3) hellos.send(lane, resp::command("HELLO", 3));
    batch.send(lane, request.command.frame);
  }
  co_await batch.all();
  for (size_t i = 0; i < hellos.size(); ++i) {
    // A map in the wrong protocol would be misread.
    if (hellos[i].is_error() && batch[i].value().is_aggregate()) batch[i] = hellos[i];
  }
  const auto interest = [](const shard::Answer& answer) {
    if (answer.failed()) return 1;
    const resp::Value reply = answer.value();
    if (reply.is_error("NOTBUSY")) return 0;
    return reply.is_aggregate() && reply.find("running_script").is_nil() ? 2 : 3;
  };
  co_return std::max_element(batch.begin(), batch.end(), [&](const auto& a, const auto& b) {
    return interest(a) < interest(b);
  })->frame;
}

}  // namespace treering::script
