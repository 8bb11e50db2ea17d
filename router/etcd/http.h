#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <thread>
#include <vector>

#include "base/latch.h"
#include "etcd/transfer.h"
#include "net/loop.h"

namespace treering::etcd {

/// Runs transfers on a thread of its own, for one loop's thread. Callbacks come from the loop.
class Http {
 public:
  explicit Http(net::Loop& loop);
  ~Http();

  struct Receiver {
    std::function<void(Response)> done;
    std::function<void(const std::string&)> line;
  };
  /// Destroying it ends the transfer, and nothing more is called. A callback may do that.
  using Ticket = Latch;
  Ticket start(Post post, Receiver receiver);

 private:
  /// With no post, it cancels.
  struct Order {
    uint64_t id;
    std::optional<Post> post;
  };
  using Receivers = std::map<uint64_t, std::shared_ptr<Receiver>>;

  void order(Order order);

  // On the transfers' thread.
  void run(const std::stop_token& stop);
  void begin(uint64_t id, Post&& post);
  void finish(uint64_t id, CURLcode code);
  void drop(uint64_t id);
  void deliver(uint64_t id, std::function<void(Receiver&)> call);

  net::Loop& loop_;
  uint64_t last_id_ = 0;
  const std::shared_ptr<Receivers> receivers_ = std::make_shared<Receivers>();
  std::unique_ptr<CURLM, CURLMcode (*)(CURLM*)> multi_;
  std::map<uint64_t, Transfer> transfers_;
  std::mutex mutex_;
  std::vector<Order> orders_;
  std::jthread thread_;
};

}  // namespace treering::etcd
