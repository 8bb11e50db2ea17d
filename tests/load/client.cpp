#include "client.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <algorithm>
#include <stdexcept>
#include <system_error>

namespace treering::load {

Connection connect_to(const std::string& host, int port) {
  Connection connection(redisConnect(host.c_str(), port), redisFree);
  if (!connection) throw std::bad_alloc();
  if (connection->err) {
    throw std::runtime_error(fmt::format("cannot connect to {}:{}: {}", host, port, connection->errstr));
  }
  return connection;
}

Client::Client(const std::string& host, int port) {
  connections_.push_back(connect_to(host, port));
}

Client::Client(const std::string& host, Cluster& cluster) : cluster_(&cluster) {
  for (const int port : cluster.ports()) connections_.push_back(connect_to(host, port));
}

void Client::begin_batch(Workload& workload, size_t requests, Clock::time_point due) {
  requests_.clear();
  replies_.clear();
  reply_ends_.clear();
  sent_ = received_ = answered_ = 0;
  while (reply_ends_.size() < requests) {
    const std::string_view key = workload.append_next(requests_, replies_);
    if (cluster_ != nullptr) node_ = cluster_->node_of(key);
    reply_ends_.push_back(replies_.size());
  }
  asking_ = false;
  held_.clear();
  began_ = due;
  send();
}

void Client::send() {
  while (sent_ < requests_.size()) {
    const ssize_t size = ::send(socket(), &requests_[sent_], requests_.size() - sent_, MSG_DONTWAIT | MSG_NOSIGNAL);
    if (size < 0 && errno == EAGAIN) return;
    if (size < 0) throw std::system_error(errno, std::generic_category(), "cannot send");
    sent_ += size;
  }
}

void Client::receive(std::span<char> scratch, Latencies& latencies) {
  ssize_t size = 0;
  do {
    size = recv(socket(), scratch.data(), scratch.size(), MSG_DONTWAIT);
    if (size < 0 && errno == EAGAIN) break;
    if (size < 0) throw std::system_error(errno, std::generic_category(), "cannot receive");
    if (size == 0) throw std::runtime_error("the server closed a connection");
    std::string_view arrived(scratch.data(), size);
    if (cluster_ != nullptr && received_ == 0) arrived = follow_redirection(arrived);
    check(arrived);
    received_ += arrived.size();
  } while (size == std::ssize(scratch));

  const size_t before = answered_;
  while (waiting() && reply_ends_[answered_] <= received_) ++answered_;
  if (answered_ > before) latencies.add(Clock::now() - began_, answered_ - before);
}

/// Returns the start of the request's own reply, or nothing if that is still to come.
std::string_view Client::follow_redirection(std::string_view arrived) {
  constexpr std::string_view asking = "*1\r\n$6\r\nASKING\r\n";
  constexpr std::string_view asked = "+OK\r\n";
  std::string_view reply = held_.append(arrived);
  if (asking_ && reply.size() < asked.size()) return {};
  if (asking_ && reply.starts_with(asked)) reply.remove_prefix(asked.size());
  if (reply.starts_with('-') && !reply.ends_with('\n')) return {};
  const bool ask = reply.starts_with("-ASK ");
  if (!ask && !reply.starts_with("-MOVED ")) return reply;
  node_ = cluster_->follow(std::string(reply));
  requests_.replace(0, asking_ ? asking.size() : 0, ask ? asking : "");
  asking_ = ask;
  held_.clear();
  sent_ = 0;
  send();
  return {};
}

void Client::check(std::string_view arrived) const {
  const std::string_view due = std::string_view(replies_).substr(received_);
  if (due.starts_with(arrived)) return;
  const size_t same = std::mismatch(arrived.begin(), arrived.end(), due.begin(), due.end()).first - arrived.begin();
  const size_t from = same - std::min<size_t>(same, 8);
  throw std::runtime_error(
      fmt::format("wrong reply: got {:?} in place of {:?}", arrived.substr(from, 160), due.substr(from, 32)));
}

}  // namespace treering::load
