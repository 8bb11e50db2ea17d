#include "client.h"

#include <fmt/format.h>
#include <sys/socket.h>

#include <algorithm>
#include <stdexcept>
#include <system_error>

namespace treering::load {

Client::Client(const std::string& host, int port) : connection_(redisConnect(host.c_str(), port), redisFree) {
  if (!connection_) throw std::bad_alloc();
  if (connection_->err) {
    throw std::runtime_error(fmt::format("cannot connect to {}:{}: {}", host, port, connection_->errstr));
  }
}

void Client::begin_batch(Workload& workload, size_t requests) {
  requests_.clear();
  replies_.clear();
  reply_ends_.clear();
  sent_ = received_ = answered_ = 0;
  while (reply_ends_.size() < requests) {
    workload.append_next(requests_, replies_);
    reply_ends_.push_back(replies_.size());
  }
  began_ = Clock::now();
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
    check({scratch.data(), static_cast<size_t>(size)});
    received_ += size;
  } while (size == std::ssize(scratch));

  const size_t before = answered_;
  while (waiting() && reply_ends_[answered_] <= received_) ++answered_;
  if (answered_ > before) latencies.add(Clock::now() - began_, answered_ - before);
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
