// A lane's way from closed to ready.

#include <algorithm>

#include "shard/lane.h"
#include "shard/pool.h"

namespace treering::shard {

void Lane::open() {
  if (state_ == State::closed) loop_.defer(*this);
}

/// Closes a lane that is not ready, if the shard is known not to be worth waiting for.
bool Lane::is_turned_away() {
  if (mode_.probe || !turns_away(shard_.fault())) return false;
  const Health health = shard_.health();
  if (!turns_away(health.fault) || (mode_.bare && health.fault == Fault::silent)) return false;
  close(health);
  return true;
}

void Lane::connect() {
  // A shard that is busy with a script refuses greetings, and that is when a bare lane is needed.
  const Health* why = pool_.reason_not_to_connect();
  if (why != nullptr && (guards_writes() || pool_.is_shut())) return close(*why);
  if (is_turned_away()) return;
  if (!shard_.has_address()) return close("has no known primary: its sentinels have not named one");
  if (use_ == Use::borrowed) {
    Descriptors& descriptors = *pool_.settings().descriptors;
    if (!descriptors.has_room_for_lane()) pool_.settings().close_spares();
    lacked_descriptor_ = !descriptors.has_room_for_lane();
    if (lacked_descriptor_)
      return close("cannot be given another connection: too many open files; raise the router's limit on them");
    ++descriptors.lanes;
    has_descriptor_ = true;
  }
  state_ = State::connecting;
  abandoned_before_connect_ = shard_.last_abandoned();
  start_waiting();
  stream_.connect(shard_.address(), pool_.settings().backend->get().tls_context);
}

void Lane::on_connected() {
  state_ = State::greeting;
  greeted_at_ = loop_.now();
  greeting_.emplace(pool_.settings(), mode_, shard_, stream_.output());
  greeting_->done() ? become_ready() : stream_.flush();
}

void Lane::greet(resp::Value reply) {
  if (const auto refusal = greeting_->take(reply, shard_)) return fail_to_open(*refusal);
  if (!greeting_->done()) return;
  // Longer than a round trip, so that requests behind a quick script on a distant shard are not held.
  script_patience_ = std::clamp(2 * (loop_.now() - greeted_at_), net::Time(10), net::Time(500));
  become_ready();
}

void Lane::await_confirmation() {
  if (confirming_) return;
  confirming_ = std::make_shared<Lane*>(this);
  const auto on_answer = [asker = std::weak_ptr(confirming_)](const std::string& why) {
    const std::shared_ptr<Lane*> alive = asker.lock();
    if (!alive) return;
    Lane& lane = **alive;
    if (!why.empty()) return lane.fail_to_open({{Fault::refuses_connections, why}});
    lane.confirming_.reset();
    lane.greeting_->needs_confirmation = false;
    lane.become_ready();
  };
  pool_.settings().standing->confirm(shard_.name(), [loop = &loop_, on_answer](const std::string& why) {
    loop->post([on_answer, why] { on_answer(why); });
  });
}

void Lane::become_ready() {
  if (greeting_->needs_confirmation) return await_confirmation();
  // When many clients leave and many come, each new lane would otherwise send every kill again.
  if (guards_writes() && pool_.killers_ > 0 && !shard_.abandoned_after(0).empty())
    return pool_.after_kills_.push_back(*this);
  state_ = State::ready;
  identity_ = greeting_->identity;
  has_reserved_db_ = greeting_->has_reserved_db;
  if (!greeting_->echoes) fence_.expect_refusals();
  if (!mode_.bare) {
    pool_.connected();
    shard_.connected(greeting_->software, identity_.run_id);
  }
  greeting_.reset();
  kill_abandoned();
  start_waiting();
  if (observer_ != nullptr) observer_->on_ready();
  loop_.defer(*this);
}

void Lane::fail_to_open(const Greeting::Refusal& refusal) {
  using Scope = Greeting::Refusal::Scope;
  if (refusal.scope == Scope::connection && use_ != Use::shared && !mode_.probe) {
    shard_.note_refusal(refusal.health.why);
  } else if (refusal.scope != Scope::mode) {
    shard_.report(refusal.health);
    pool_.failed_to_connect(refusal.health);
  }
  close(refusal.health);
}

}  // namespace treering::shard
