#include "server/worker.h"

#include <pthread.h>

#include "client/client.h"
#include "route/budget.h"
#include "route/moving.h"

namespace treering::server {

Worker::Worker(route::Shared& shared, const shard::Settings& settings, const shard::Layout& layout,
               std::shared_ptr<reshard::Pass> pass)
    : context_(shared, loop_, settings, layout), deadline_(loop_, [this] { cut_off(); }) {
  loop_.before_each_wait([this] { context_.budget->review(); });
  if (pass) route::adopt(context_, layout, std::move(pass));
}

Worker::~Worker() {
  if (!thread_.joinable()) return;
  loop_.post([this] {
    context_.stopping = true;
    cut_off();
    loop_.stop();
  });
  thread_.join();
}

void Worker::start() {
  thread_ = std::thread([this] {
    pthread_setname_np(pthread_self(), "treering-worker");
    loop_.run();
    loop_.before_each_wait(nullptr);
  });
}

void Worker::serve(net::Socket socket, uint64_t client_id) {
  loop_.post([this, descriptor = socket.release(), client_id] {
    ++context_.counters.connections;
    context_.sessions[client_id] = std::make_unique<client::Client>(context_, client_id, net::Socket(descriptor));
  });
}

void Worker::drain(std::function<void()> done) {
  loop_.post([this, done = std::move(done)] {
    context_.on_session_end = [this, done] {
      if (context_.sessions.empty()) done();
    };
    context_.stopping = true;
    deadline_.start(context_.config.timeout);
    for (const auto& [id, session] : context_.sessions) session->end_input();
    context_.on_session_end();
  });
}

void Worker::hurry() {
  loop_.post([this] { cut_off(); });
}

void Worker::cut_off() {
  for (const auto& [id, session] : context_.sessions) session->close();
  context_.pools.shut("is out of reach: the router is stopping");
}

}  // namespace treering::server
