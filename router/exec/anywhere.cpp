#include "exec/anywhere.h"

namespace treering::exec {

shard::Pool* any_pool(const Request& request, std::span<shard::Pool* const> tried) {
  const shard::Pools& pools = request.pools;
  shard::Pool* first = pools.any(tried);
  if (first == nullptr || !request.spec.has(flag::publishes)) return first;
  const net::Time now = request.loop().now();
  if (first->shard().is_fit_for_messages(now)) return first;
  std::vector<shard::Pool*> unfit(tried.begin(), tried.end());
  for (shard::Pool* pool : pools.all()) {
    if (!pool->shard().is_fit_for_messages(now) || pool->shard().is_down()) unfit.push_back(pool);
  }
  shard::Pool* fit = pools.any(unfit);
  return fit != nullptr ? fit : first;
}

Task<shard::Answer> ask_any(const Request& request, shard::Mode mode, std::string frame,
                            std::function<void(shard::Lane&)> before) {
  std::vector<shard::Pool*> tried;
  shard::Answer answer;
  while (shard::Pool* pool = any_pool(request, tried)) {
    if (before) before(pool->lane(mode));
    answer = co_await shard::ask(pool->lane(mode), frame, request.call);
    if (answer.kind != shard::Answer::Kind::not_sent) break;
    tried.push_back(pool);
  }
  co_return answer;
}

Task<shard::Answer> ask_any(const Request& request, shard::Mode mode, std::string frame) {
  return ask_any(request, mode, std::move(frame), nullptr);
}

Task<std::string> run_anywhere(const Request& request) {
  shard::Answer answer = co_await ask_any(request, request.mode, std::string(request.command.frame));
  co_return std::move(answer.frame);
}

}  // namespace treering::exec
