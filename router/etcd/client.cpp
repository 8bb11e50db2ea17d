#include "etcd/client.h"

#include "etcd/gateway.h"

namespace treering::etcd {
namespace {

std::string lease_request(int64_t lease) {
  return wire::dump({{"ID", std::to_string(lease)}});
}

std::string partial_range(std::string_view prefix, const char* only) {
  wire::Json request = wire::prefix_range(prefix);
  request[only] = true;
  return wire::dump(request);
}

Snapshot to_snapshot(const wire::Json& reply) {
  Snapshot snapshot{wire::revision(reply)};
  for (const wire::Json& each : wire::list(reply, "kvs")) snapshot.items.push_back(wire::item(each));
  return snapshot;
}

int64_t to_count(const wire::Json& reply) {
  return wire::number(reply, "count");
}

std::optional<int64_t> to_written(const wire::Json& reply) {
  if (!wire::flag(reply, "succeeded")) return std::nullopt;
  return wire::revision(reply);
}

int64_t to_lease(const wire::Json& reply) {
  const int64_t lease = wire::number(reply, "ID");
  if (lease == 0) throw wire::Malformed();
  return lease;
}

bool to_alive(const wire::Json& reply) {
  return wire::number(reply, "TTL") > 0;
}

}  // namespace

class Client::State : public Gateway {
 public:
  using Gateway::Gateway;

  template <typename T>
  Task<T> fetch(Call request, T (*read)(const wire::Json&)) {
    const bool writes = request.once;
    const Answer answer = co_await call(std::move(request));
    if (answer.kind == Answer::Kind::no_lease) throw failure(Failure::Kind::unreachable, "the lease has ended");
    try {
      co_return read(answer.reply);
    } catch (const wire::Malformed& error) {
      throw failure(writes ? Failure::Kind::unknown : Failure::Kind::unreachable, error.what());
    }
  }
};

Client::Client(net::Loop& loop, config::Fleet settings) : state_(std::make_unique<State>(loop, std::move(settings))) {}

Client::~Client() = default;

void Client::reconfigure(config::Fleet settings) {
  state_->reconfigure(std::move(settings));
}

void Client::shut() {
  state_->shut();
}

Task<Snapshot> Client::read(const std::string& prefix) {
  return state_->fetch({"kv/range", wire::dump(wire::prefix_range(prefix))}, to_snapshot);
}

Task<Snapshot> Client::list(const std::string& prefix) {
  return state_->fetch({"kv/range", partial_range(prefix, "keys_only")}, to_snapshot);
}

Task<int64_t> Client::count(const std::string& prefix) {
  return state_->fetch({"kv/range", partial_range(prefix, "count_only")}, to_count);
}

Task<std::optional<int64_t>> Client::write_if(const std::vector<Condition>& conditions, const Write& write) {
  return state_->fetch({.path = "kv/txn", .body = wire::dump(wire::transaction(conditions, write)), .once = true},
                       to_written);
}

Task<int64_t> Client::grant(std::chrono::seconds time) {
  // A second grant does no harm: the first lease holds no key, and runs out.
  return state_->fetch({"lease/grant", wire::dump({{"TTL", std::to_string(time.count())}})}, to_lease);
}

Task<bool> Client::keep_alive(int64_t lease) {
  return state_->fetch({"lease/keepalive", lease_request(lease)}, to_alive);
}

Task<> Client::revoke(int64_t lease) {
  Gateway::Call request{"lease/revoke", lease_request(lease)};
  co_await state_->call(std::move(request));
}

Client::Watch Client::watch(std::string prefix, int64_t after, std::function<void(const Item&)> changed,
                            std::function<void()> ended) {
  return state_->watch({std::move(prefix), after, std::move(changed), std::move(ended)});
}

}  // namespace treering::etcd
