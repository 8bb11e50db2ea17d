#include "run.h"

#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include <algorithm>
#include <deque>
#include <limits>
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
    epoll_event& event = events_.emplace_back(epoll_event{EPOLLIN | EPOLLOUT | EPOLLET, {.ptr = &client}});
    checked(epoll_ctl(descriptor_, EPOLL_CTL_ADD, client.socket(), &event));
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
  std::deque<Client> clients;
  while (clients.size() < options.clients) poller.watch(clients.emplace_back(options.host, options.port));

  Result result;
  std::vector<char> scratch(256 << 10);
  uint64_t limit = options.requests ? options.requests : std::numeric_limits<uint64_t>::max();
  uint64_t begun = 0;
  const auto keep_busy = [&](Client& client) {
    if (client.waiting() || begun == limit) return;
    const size_t batch = std::min(options.depth, limit - begun);
    client.begin_batch(workload, batch);
    begun += batch;
  };

  const auto start = Clock::now();
  for (Client& client : clients) keep_busy(client);
  while (result.latencies.count() < begun) {
    for (const epoll_event& event : poller.wait()) {
      Client& client = *static_cast<Client*>(event.data.ptr);
      if (event.events != EPOLLOUT) client.receive(scratch, result.latencies);
      client.send();
      keep_busy(client);
    }
    result.elapsed = Clock::now() - start;
    if (options.seconds > 0 && result.elapsed.count() >= options.seconds) limit = begun;
    if (options.until_input_ends && input_has_ended()) limit = begun;
  }
  return result;
}

}  // namespace treering::load
