#include "connection.h"

#include <fmt/core.h>
#include <hiredis/hiredis.h>
#include <sys/un.h>

#include <array>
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
    : address_(endpoint.text()),
      tls_(endpoint.tls.enabled ? std::optional<Tls>(endpoint) : std::nullopt),
      context_(open(endpoint, timeout), redisFree) {
  if (!context_) throw std::bad_alloc();
  if (context_->err != 0) {
    throw Unreachable(fmt::format("cannot connect to {}: {}; start the router, or name it with -h and -p, or -s",
                                  address_, context_->errstr));
  }
  // A call with no time limit must still notice a host that has gone.
  if (endpoint.socket.empty()) redisEnableKeepAlive(context_.get());
  if (!tls_) return;
  redisSetTimeout(context_.get(), to_timeval(timeout));
  try {
    tls_->shake_hands(context_->fd);
  } catch (const Tls::Broken& error) {
    throw Unreachable(fmt::format("{} did not finish the TLS handshake: {}; if it does not use TLS, leave out --tls",
                                  address_,
                                  error.code().value() == EAGAIN ? fmt::format("no answer within {} s", timeout.count())
                                                                 : error.code().message()));
  }
}

Reply Connection::call(std::span<const std::string> command, std::chrono::seconds timeout) {
  std::vector<const char*> words;
  std::vector<size_t> sizes;
  for (const std::string& word : command) {
    words.push_back(word.data());
    sizes.push_back(word.size());
  }
  redisSetTimeout(context_.get(), to_timeval(timeout));
  const int count = static_cast<int>(words.size());
  void* answer = nullptr;
  if (tls_) {
    char* bytes = nullptr;
    const int size = redisFormatCommandArgv(&bytes, count, words.data(), sizes.data());
    const std::unique_ptr<char, void (*)(char*)> request(bytes, redisFreeCommand);
    if (size < 0) throw std::bad_alloc();
    answer = call_over_tls(*tls_, {bytes, static_cast<size_t>(size)}, timeout);
  } else {
    answer = redisCommandArgv(context_.get(), count, words.data(), sizes.data());
  }
  const std::unique_ptr<redisReply, void (*)(void*)> reply(static_cast<redisReply*>(answer), freeReplyObject);
  if (reply) {
    has_answered_ = true;
    return {.is_error = reply->type == REDIS_REPLY_ERROR,
            .text = reply->str == nullptr ? std::string() : std::string(reply->str, reply->len)};
  }
  if (context_->err == REDIS_ERR_PROTOCOL) {
    throw std::runtime_error(
        fmt::format("{} is not a treering router: it does not speak RESP{}", address_, tls_advice()));
  }
  fail(context_->err == REDIS_ERR_IO && errno == EAGAIN, context_->errstr, timeout);
}

// This hiredis has no TLS, so only its reader is used.
void* Connection::call_over_tls(Tls& tls, std::string_view request, std::chrono::seconds timeout) {
  std::array<char, 16384> buffer{};
  void* answer = nullptr;
  try {
    tls.write(request);
    while (redisGetReplyFromReader(context_.get(), &answer) == REDIS_OK && answer == nullptr) {
      const std::string_view bytes = tls.read(buffer);
      redisReaderFeed(context_->reader, bytes.data(), bytes.size());
    }
  } catch (const Tls::Broken& error) {
    fail(error.code().value() == EAGAIN, error.code().message(), timeout);
  }
  return answer;
}

void Connection::fail(bool timed_out, std::string_view cause, std::chrono::seconds timeout) const {
  if (timed_out) throw Unreachable(fmt::format("{} did not answer within {} s", address_, timeout.count()));
  throw Unreachable(fmt::format("lost the connection to {}: {}{}", address_, cause, tls_advice()));
}

std::string_view Connection::tls_advice() const {
  return tls_ || has_answered_ ? "" : "; if it uses TLS, add --tls";
}

}  // namespace treering::admin
