#include "route/split.h"

#include "route/routes.h"

namespace treering::route {

void Split::send_cut(const Request& request, shard::Waiter& waiter) {
  send(request, waiter, &Fanout::cut);
}

void Split::send_to_all(const Request& request, shard::Waiter& waiter) {
  send(request, waiter, &Fanout::copy_to_all);
}

void Split::send(const Request& request, shard::Waiter& waiter, void (Fanout::*plan)(const Request&)) {
  Split& self = *request.context.splits.take().release();
  (self.fanout_.*plan)(request);
  self.context_ = &request.context;
  self.waiter_ = &waiter;
  self.client_id_ = request.session.id;
  self.missing_ = self.fanout_.parts().size();
  const shard::Mode reserved{request.context.config.reserved_db, request.protocol()};
  const uint32_t first_copy = copies_on(request, 0);
  uint32_t tag = 0;
  for (Fanout::Part& part : self.fanout_.parts()) {
    shard::Lane& lane = part.shard < first_copy ? request.lane(part.shard)
                                                : request.context.pools[part.shard - first_copy].lane(reserved);
    lane.start(&self, tag++).append(std::move(part.command));
  }
}

/// The client is looked up, since a read from copies that was given up can outlive it.
bool Split::charge(ptrdiff_t bytes) {
  const auto found = context_->sessions.find(client_id_);
  charged_ += bytes;
  return found != context_->sessions.end() && found->second->charge(bytes);
}

void Split::on_reply(uint32_t tag, std::string_view frame) {
  constexpr size_t least_charged = 4096;
  const bool wanted = missing_ == 1 || frame.size() < least_charged || charge(std::ssize(frame));
  fanout_.parts()[tag].reply.append(wanted ? frame : "-ERR the client is closed\r\n");
  if (--missing_ > 0) return;
  if (charged_ > 0) charge(-charged_);
  Buffer reply;
  fanout_.merge(reply);
  fanout_.clear();
  waiter_->on_reply(0, reply.view());
  context_->splits.give(std::unique_ptr<Split>(this));
}

Outcome split(const Request& request) {
  if (!request.spans_shards()) return forward(request);
  Split::send_cut(request, request.session.open_call(request.command.frame.size()));
  return Outcome::taken;
}

Outcome broadcast(const Request& request) {
  if (const std::string error = out_of_reach(request); !error.empty()) return answer(request, error);
  Split::send_to_all(request, request.session.open_call(request.command.frame.size()));
  return Outcome::taken;
}

}  // namespace treering::route
