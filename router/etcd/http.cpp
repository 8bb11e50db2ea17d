#include "etcd/http.h"

#include <pthread.h>

#include <algorithm>
#include <stdexcept>

namespace treering::etcd {
namespace {

CURLM* new_multi() {
  static const CURLcode started = curl_global_init(CURL_GLOBAL_DEFAULT);
  CURLM* const multi = started == CURLE_OK ? curl_multi_init() : nullptr;
  if (multi == nullptr) throw std::runtime_error("cannot start libcurl");
  return multi;
}

}  // namespace

Http::Http(net::Loop& loop)
    : loop_(loop),
      multi_(new_multi(), curl_multi_cleanup),
      thread_([this](const std::stop_token& stop) { run(stop); }) {
  pthread_setname_np(thread_.native_handle(), "etcd");
}

Http::~Http() {
  thread_.request_stop();
  curl_multi_wakeup(multi_.get());
}

Http::Ticket Http::start(Post post, Receiver receiver) {
  const uint64_t id = ++last_id_;
  receivers_->emplace(id, std::make_shared<Receiver>(std::move(receiver)));
  order({id, std::move(post)});
  return Ticket([this, id, receivers = std::weak_ptr(receivers_)] {
    if (receivers.expired()) return;
    receivers_->erase(id);
    order({id, std::nullopt});
  });
}

void Http::order(Order order) {
  const std::lock_guard lock(mutex_);
  orders_.push_back(std::move(order));
  curl_multi_wakeup(multi_.get());
}

void Http::run(const std::stop_token& stop) {
  constexpr int longest_wait_ms = 60'000;
  while (!stop.stop_requested()) {
    std::unique_lock lock(mutex_);
    std::vector<Order> orders = std::exchange(orders_, {});
    lock.unlock();
    for (Order& next : orders) next.post ? begin(next.id, std::move(*next.post)) : drop(next.id);
    int count = 0;
    curl_multi_perform(multi_.get(), &count);
    while (const CURLMsg* message = curl_multi_info_read(multi_.get(), &count)) {
      const auto is_its = [message](const auto& entry) { return entry.second.handle() == message->easy_handle; };
      finish(std::ranges::find_if(transfers_, is_its)->first, message->data.result);
    }
    curl_multi_poll(multi_.get(), nullptr, 0, longest_wait_ms, nullptr);
  }
  while (!transfers_.empty()) drop(transfers_.begin()->first);
}

void Http::begin(uint64_t id, Post&& post) {
  const auto pass_on = [this, id](std::string line) {
    deliver(id, [line = std::move(line)](Receiver& receiver) { receiver.line(line); });
  };
  const Transfer& transfer = transfers_.try_emplace(id, std::move(post), pass_on).first->second;
  if (curl_multi_add_handle(multi_.get(), transfer.handle()) != CURLM_OK) finish(id, CURLE_FAILED_INIT);
}

void Http::finish(uint64_t id, CURLcode code) {
  deliver(id, [response = transfers_.at(id).finish(code)](Receiver& receiver) mutable {
    receiver.done(std::move(response));
  });
  drop(id);
}

void Http::drop(uint64_t id) {
  if (const auto node = transfers_.extract(id)) curl_multi_remove_handle(multi_.get(), node.mapped().handle());
}

void Http::deliver(uint64_t id, std::function<void(Receiver&)> call) {
  loop_.post([id, call = std::move(call), weak = std::weak_ptr(receivers_)] {
    std::shared_ptr<Receiver> receiver;
    if (const auto receivers = weak.lock(); receivers && receivers->contains(id)) receiver = receivers->at(id);
    if (receiver) call(*receiver);
  });
}

}  // namespace treering::etcd
