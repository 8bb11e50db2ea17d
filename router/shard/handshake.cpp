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
  if (!greeting_.needs_confirmation || is_confirmed_) return handler_.on_accepted();
  if (!asker_) ask_fleet();
}

void Handshake::ask_fleet() {
  asker_ = std::make_shared<Handshake*>(this);
  settings_.standing->confirm(shard_.name(), [loop = &loop_, weak = std::weak_ptr(asker_)](const std::string& why) {
    loop->post([weak, why] {
      if (const std::shared_ptr<Handshake*> asker = weak.lock()) (*asker)->take_verdict(why);
    });
  });
}

void Handshake::take_verdict(const std::string& objection) {
  if (!objection.empty()) return handler_.on_refused({{Fault::refuses_connections, objection}});
  is_confirmed_ = true;
  handler_.on_accepted();
}

}  // namespace treering::shard
