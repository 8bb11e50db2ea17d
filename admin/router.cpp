#include "router.h"

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>
#include <stdexcept>

namespace treering::admin {
namespace {

constexpr std::chrono::seconds greeting_timeout{5};

}  // namespace

Router::Router(const Endpoint& endpoint) : connection_(endpoint, greeting_timeout) {
  // A verb can wait for a slow shard but PING cannot, so it tells a silent address from a busy router early.
  const Reply reply = connection_.call(std::array<std::string, 1>{"PING"}, greeting_timeout);
  if (reply.is_error) throw std::runtime_error(fmt::format("{} refused: {}", connection_.address(), reply.text));
}

Json Router::ask(std::vector<std::string> words, std::chrono::seconds timeout) {
  words.insert(words.begin(), {"RING", "JSON"});
  const Reply reply = connection_.call(words, timeout);
  const std::string& address = connection_.address();
  if (reply.is_error && reply.text.starts_with("ERR unknown command")) {
    throw std::runtime_error(fmt::format(
        "{} is not a treering router: it has no RING command; give the router's address, not a Redis server's",
        address));
  }
  if (reply.is_error) throw std::runtime_error(fmt::format("{} refused: {}", address, reply.text));
  Json answer = Json::parse(reply.text, nullptr, /*allow_exceptions=*/false);
  if (answer.is_discarded()) {
    throw std::runtime_error(fmt::format("{} is not a treering router: its answer is not JSON", address));
  }
  return answer;
}

}  // namespace treering::admin
