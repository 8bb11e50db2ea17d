#include "connection.h"

#include <fmt/core.h>
#include <hiredis/hiredis.h>
#include <sys/un.h>

#include <cerrno>
#include <stdexcept>
#include <vector>

namespace treering::admin {
namespace {

timeval to_timeval(std::chrono::seconds time) {
  return {.tv_sec = time.count(), .tv_usec = 0};
}

redisContext* open(const Endpoint& endpoint, std::chrono::seconds timeout) {
  if (endpoint.socket.empty()) {
    return redisConnectWithTimeout(endpoint.host.c_str(), endpoint.port, to_timeval(timeout));
  }
  // hiredis cuts a longer path short, and so could reach another socket.
  constexpr size_t longest_path = sizeof(sockaddr_un::sun_path) - 1;
  if (endpoint.socket.size() > longest_path) {
    throw std::runtime_error(
        fmt::format("cannot connect to {}: a socket's path has at most {} bytes", endpoint.text(), longest_path));
  }
  return redisConnectUnixWithTimeout(endpoint.socket.c_str(), to_timeval(timeout));
}

}  // namespace

std::string Endpoint::text() const {
  if (!socket.empty()) return "unix:" + socket;
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port) : fmt::format("[{}]:{}", host, port);
}

Connection::Connection(const Endpoint& endpoint, std::chrono::seconds timeout)
    : address_(endpoint.text()), context_(open(endpoint, timeout), redisFree) {
  if (!context_) throw std::bad_alloc();
  if (context_->err != 0) {
    throw Unreachable(fmt::format("cannot connect to {}: {}; start the router, or name it with -h and -p, or -s",
                                  address_, context_->errstr));
  }
  // A call with no time limit must still notice a host that has gone.
  if (endpoint.socket.empty()) redisEnableKeepAlive(context_.get());
}

Reply Connection::call(std::span<const std::string> command, std::chrono::seconds timeout) {
  std::vector<const char*> words;
  std::vector<size_t> sizes;
  for (const std::string& word : command) {
    words.push_back(word.data());
    sizes.push_back(word.size());
  }
  redisSetTimeout(context_.get(), to_timeval(timeout));
  void* answer = redisCommandArgv(context_.get(), static_cast<int>(words.size()), words.data(), sizes.data());
  const std::unique_ptr<redisReply, void (*)(void*)> reply(static_cast<redisReply*>(answer), freeReplyObject);
  if (reply) {
    return {.is_error = reply->type == REDIS_REPLY_ERROR,
            .text = reply->str == nullptr ? std::string() : std::string(reply->str, reply->len)};
  }
  if (context_->err == REDIS_ERR_IO && errno == EAGAIN) {
    throw Unreachable(fmt::format("{} did not answer within {} s", address_, timeout.count()));
  }
  if (context_->err == REDIS_ERR_PROTOCOL) {
    throw std::runtime_error(fmt::format("{} is not a treering router: it does not speak RESP", address_));
  }
  throw Unreachable(fmt::format("lost the connection to {}: {}", address_, context_->errstr));
}

}  // namespace treering::admin
