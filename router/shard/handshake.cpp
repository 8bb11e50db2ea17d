#include "shard/handshake.h"

namespace treering::shard {

Handshake::Handshake(net::Loop& loop, const Settings& settings, Mode mode, Shard& shard, Handler& handler,
                     net::Outbox& out)
    : loop_(loop),
      settings_(settings),
      shard_(shard),
      handler_(handler),
      greeting_(settings, mode, shard, out),
      began_at_(loop.now()) {}

void Handshake::take(resp::Value reply) {
  if (const auto refusal = greeting_.take(reply, shard_)) return handler_.on_refused(*refusal);
  if (awaits_reply()) return;
  round_trip_ = loop_.now() - began_at_;
  conclude();
}

void Handshake::conclude() {
  if (asker_) return;
  if (greeting_.needs_confirmation && !is_confirmed_) return ask_fleet();
  if (greeting_.needs_entry && !has_entered_) return ask_doorman();
  handler_.on_accepted();
}

void Handshake::ask_fleet() {
  asker_ = std::make_shared<Handshake*>(this);
  settings_.standing->confirm(shard_.name(), [loop = &loop_, weak = std::weak_ptr(asker_)](const std::string& why) {
    loop->post([weak, why] {
      if (const std::shared_ptr<Handshake*> asker = weak.lock())
        (*asker)->take_verdict((*asker)->is_confirmed_, {{Fault::refuses_connections, why}});
    });
  });
}

void Handshake::ask_doorman() {
  asker_ = std::make_shared<Handshake*>(this);
  settings_.doorman->enter(shard_, greeting_.identity.run_id, [weak = std::weak_ptr(asker_)](const std::string& why) {
    if (const std::shared_ptr<Handshake*> asker = weak.lock())
      (*asker)->take_verdict((*asker)->has_entered_,
                             {{Fault::refuses_connections, why}, Greeting::Refusal::Scope::mode});
  });
}

/// A refusal with no reason is none.
void Handshake::take_verdict(bool& is_settled, const Greeting::Refusal& refusal) {
  asker_.reset();
  if (!refusal.health.why.empty()) return handler_.on_refused(refusal);
  is_settled = true;
  conclude();
}

}  // namespace treering::shard
