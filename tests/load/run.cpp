#include "run.h"

#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <limits>
#include <optional>
#include <stdexcept>
#include <system_error>

#include "client.h"

namespace treering::load {
namespace {

constexpr std::chrono::milliseconds longest_silence{30'000};

/// Edge-triggered, so that a request costs no call to change what is watched.
class Poller {
 public:
  Poller() : descriptor_(checked(epoll_create1(0))) {}
  Poller(const Poller&) = delete;
  Poller& operator=(const Poller&) = delete;
  ~Poller() { close(descriptor_); }

  void watch(Client& client) {
    for (const Connection& connection : client.connections()) {
      epoll_event& event = events_.emplace_back(epoll_event{EPOLLIN | EPOLLOUT | EPOLLET, {.ptr = &client}});
      checked(epoll_ctl(descriptor_, EPOLL_CTL_ADD, connection->fd, &event));
    }
  }

  /// The timeout of epoll_wait, in whole milliseconds, is too coarse to pace requests with.
  std::span<const epoll_event> wait_until(Clock::time_point deadline) {
    const int64_t left = std::max<int64_t>(std::chrono::nanoseconds(deadline - Clock::now()).count(), 0);
    const timespec timeout{.tv_sec = left / std::nano::den, .tv_nsec = left % std::nano::den};
    pollfd self{.fd = descriptor_, .events = POLLIN};
    return ppoll(&self, 1, &timeout, nullptr) > 0 ? wait() : std::span<const epoll_event>();
  }

  std::span<const epoll_event> wait() {
    const int ready = epoll_wait(descriptor_, events_.data(), static_cast<int>(events_.size()),
                                 static_cast<int>(longest_silence.count()));
    if (ready < 0 && errno == EINTR) return {};
    if (ready == 0) throw std::runtime_error("the server has stopped answering");
    return std::span(events_).first(checked(ready));
  }

 private:
  static int checked(int result) {
    if (result < 0) throw std::system_error(errno, std::generic_category(), "epoll");
    return result;
  }

  int descriptor_;
  std::vector<epoll_event> events_;
};

bool input_has_ended() {
  pollfd input{.fd = STDIN_FILENO, .events = POLLIN};
  char byte = 0;
  return poll(&input, 1, 0) > 0 && read(STDIN_FILENO, &byte, 1) <= 0;
}

}  // namespace

Result run(const RunOptions& options, Workload& workload) {
  Poller poller;
  std::optional<Cluster> cluster;
  if (options.cluster) cluster.emplace(*connect_to(options.host, options.port));
  std::deque<Client> clients;
  std::deque<Client*> idle;
  while (clients.size() < options.clients) {
    idle.push_back(cluster ? &clients.emplace_back(options.host, *cluster)
                           : &clients.emplace_back(options.host, options.port));
    poller.watch(clients.back());
  }

  Result result;
  std::vector<char> scratch(256 << 10);
  uint64_t limit = options.requests ? options.requests : std::numeric_limits<uint64_t>::max();
  uint64_t begun = 0;
  const auto start = Clock::now();
  const auto next_due = [&] {
    if (options.rate == 0) return Clock::now();
    const std::chrono::duration<double> offset(static_cast<double>(begun) / static_cast<double>(options.rate));
    return start + std::chrono::duration_cast<Clock::duration>(offset);
  };
  const auto can_begin = [&] { return !idle.empty() && begun < limit; };
  const auto begin_due = [&] {
    for (; can_begin(); idle.pop_front()) {
      const Clock::time_point due = next_due();
      if (options.rate > 0 && due > Clock::now()) return;
      const size_t batch = std::min(options.depth, limit - begun);
      idle.front()->begin_batch(workload, batch, due);
      begun += batch;
    }
  };

  while (result.latencies.count() < limit) {
    begin_due();
    for (const epoll_event& event : can_begin() ? poller.wait_until(next_due()) : poller.wait()) {
      Client& client = *static_cast<Client*>(event.data.ptr);
      const bool was_waiting = client.waiting();
      if (event.events != EPOLLOUT) client.receive(scratch, result.latencies);
      client.send();
      if (was_waiting && !client.waiting()) idle.push_back(&client);
      begin_due();
    }
    result.elapsed = Clock::now() - start;
    if (options.seconds > 0 && result.elapsed.count() >= options.seconds) limit = begun;
    if (options.until_input_ends && input_has_ended()) limit = begun;
  }
  return result;
}

}  // namespace treering::load
