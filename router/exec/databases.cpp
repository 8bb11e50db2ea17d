#include "exec/databases.h"

#include "base/text.h"
#include "command/table.h"

namespace treering::exec {

Task<shard::Answer> Databases::check_select(const Request& request) {
  const auto known = [](std::string_view frame) {
    return shard::Answer{std::string(frame), shard::Answer::Kind::reply};
  };
  const std::optional<int64_t> db = parse_integer(request.command[1]);
  if (!db) co_return known(resp::not_an_integer);
  if (*db == request.reserved_db()) co_return known(command::no_such_database);
  if (*db >= 0 && *db <= highest_) co_return known(resp::ok);
  // Only a shard knows how many databases there are. The connection that asks is not used again.
  std::vector<shard::Pool*> tried;
  shard::Answer answer;
  while (shard::Pool* pool = request.pools.any(tried)) {
    shard::Lane lane(*pool, shard::Mode());
    answer = co_await shard::ask(lane, std::string(request.command.frame));
    if (!answer.failed()) break;
    tried.push_back(pool);
  }
  if (!answer.is_error()) highest_ = std::max(highest_, static_cast<unsigned>(*db));
  co_return answer;
}

}  // namespace treering::exec
