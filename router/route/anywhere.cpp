#include "route/routes.h"

namespace treering::route {

Task<shard::Answer> ask_any(const Request& request, shard::Mode mode, std::string frame,
                            void (*before)(const Request&, shard::Lane&)) {
  std::vector<shard::Pool*> tried;
  shard::Answer answer;
  while (shard::Pool* pool = request.context.pools.any(tried)) {
    if (before != nullptr) before(request, pool->lane(mode));
    answer = co_await shard::ask(pool->lane(mode), frame, request.call);
    if (answer.kind != shard::Answer::Kind::not_sent) break;
    tried.push_back(pool);
  }
  co_return answer;
}

Task<std::string> anywhere(const Request& request) {
  shard::Answer answer = co_await ask_any(request, request.mode, std::string(request.command.frame));
  co_return std::move(answer.frame);
}

}  // namespace treering::route
