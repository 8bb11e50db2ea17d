#include "sim/router.h"

#include "base/text.h"
#include "client/client.h"
#include "resp/reply_framer.h"

namespace treering::sim {
namespace {

std::string describe(resp::Value reply) {
  if (reply.is_nil()) return "nil";
  if (!reply.is_aggregate()) return std::string(reply.is_error() ? "-" : "").append(reply.text());
  std::string items;
  for (const resp::Value item : reply.elements()) items.append(items.empty() ? "" : ", ").append(describe(item));
  return std::string("[").append(items).append("]");
}

}  // namespace

void Client::send(std::string_view commands) {
  std::string bytes;
  for (const std::string_view command : split(commands, ";")) {
    std::vector<std::string_view> words = split(command, " ");
    std::erase(words, "");
    bytes += resp::bulks(words);
  }
  end.send(bytes);
}

std::vector<std::string> Client::take_replies() {
  unframed_ += end.take();
  std::vector<std::string> replies;
  for (size_t length = 0; !unframed_.empty() && resp::ReplyFramer().next(unframed_, length) == resp::Status::complete;
       unframed_.erase(0, length))
    replies.push_back(describe(resp::Value(std::string_view(unframed_).substr(0, length))));
  return replies;
}

std::string Client::replies() {
  // Replies may be held for two milliseconds, so that one write takes them all.
  world_.advance(2);
  std::string line;
  for (const std::string& reply : take_replies()) line.append(line.empty() ? "" : " | ").append(reply);
  return line;
}

Router::Router(size_t shards, const config::Config& config, size_t in_ring)
    : ring(world, shards), shared(config), features(shared, world.loop(), ring.settings, ring.layout(in_ring)) {}

Router::~Router() {
  for (const auto& [id, session] : features.sessions) session->close();
  features.pools.shut("is no longer needed");
  world.settle();
}

Client Router::connect() {
  World::Client link = world.connect();
  const client::Client::Home home{world.loop(), features.config.limits, features.sessions, features.budget, dispatcher};
  ++shared.clients;
  const uint64_t id = features.sessions.accepted() + 1;
  features.sessions.add(std::make_unique<client::Client>(home, id, std::move(link.socket), nullptr));
  return {world, link.end};
}

}  // namespace treering::sim
