#include "etcd/gateway.h"

#include <fmt/core.h>

namespace treering::etcd {
namespace {

constexpr std::string_view stopping = "the router is stopping";

}  // namespace

Gateway::Gateway(net::Loop& loop, config::Fleet settings) : loop_(loop), members_(std::move(settings)), http_(loop) {}

void Gateway::shut() {
  shut_ = true;
  for (net::Event* event : waiting_) event->notify();
  end_watches(stopping, [](size_t) { return true; });
}

Task<Answer> Gateway::call(Call call) {
  std::string causes;
  bool all_refused = true;
  const size_t first = members_.current();
  for (size_t step = 0; step < members_.size(); ++step) {
    const size_t member = (first + step) % members_.size();
    Answer answer = co_await ask(member, call);
    if (answer.kind == Answer::Kind::done || answer.kind == Answer::Kind::no_lease) {
      members_.worked(member);
      end_watches("calls have gone to another member", [member](size_t other) { return other != member; });
      co_return std::move(answer);
    }
    members_.failed(member);
    end_watches(answer.why, [member](size_t other) { return other == member; });
    causes += fmt::format("{}etcd {}: {}", causes.empty() ? "" : "; ", members_.url(member), answer.why);
    if (call.once && answer.kind == Answer::Kind::lost) throw Failure(Failure::Kind::unknown, causes);
    all_refused = all_refused && answer.kind == Answer::Kind::refused;
    if (shut_) break;
  }
  throw Failure(all_refused ? Failure::Kind::refused : Failure::Kind::unreachable, causes);
}

Task<Answer> Gateway::ask(size_t member, const Call& call) {
  for (bool is_retry = false;; is_retry = true) {
    if (members_.needs_login(member)) {
      const Response response = co_await send(members_.login(member));
      Answer login = members_.finish_login(member, response);
      if (login.kind != Answer::Kind::done) co_return std::move(login);
    }
    Post post = members_.post(member, call.path, call.body);
    post.once = call.once;
    const Response response = co_await send(std::move(post));
    Answer answer = interpret(response);
    if (answer.kind != Answer::Kind::stale_token || is_retry) co_return std::move(answer);
    if (!members_.has_password())
      co_return Answer{Answer::Kind::refused, "it asks for a password; set username and password in [fleet]"};
    members_.forget_token(member);
  }
}

Task<Response> Gateway::send(Post post) {
  Response response{.error = std::string(stopping), .sent = !shut_};
  if (shut_) co_return response;
  net::Event done(loop_);
  const auto keep = [&](Response arrived) {
    response = std::move(arrived);
    done.notify();
  };
  const Http::Ticket ticket = http_.start(std::move(post), {keep});
  waiting_.insert(&done);
  co_await done.wait();
  waiting_.erase(&done);
  co_return std::move(response);
}

Client::Watch Gateway::watch(Watcher::Order order) {
  const auto watcher = std::make_shared<Watcher>(loop_, http_, members_, std::move(order));
  std::erase_if(watchers_, [](const auto& each) { return each.expired(); });
  watchers_.push_back(watcher);
  shut_ ? watcher->end(stopping) : watcher->start();
  // A watcher keeps itself alive through a callback, so it has to be told that its owner has let go.
  return Client::Watch([owned = watcher]() mutable { std::exchange(owned, nullptr)->cancel(); });
}

void Gateway::end_watches(std::string_view why, const std::function<bool(size_t)>& where) {
  for (const auto& each : watchers_) {
    if (const auto watcher = each.lock(); watcher && where(watcher->member())) watcher->end(why);
  }
}

Failure Gateway::failure(Failure::Kind kind, std::string_view why) const {
  return {kind, fmt::format("etcd {}: {}", members_.url(members_.current()), why)};
}

}  // namespace treering::etcd
