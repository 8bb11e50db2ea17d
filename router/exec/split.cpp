#include "exec/split.h"

namespace treering::exec {

void Splits::send(const Request& request, shard::Waiter& waiter) {
  Split& split = *spare_.take().release();
  split.fanout.cut(request);
  split.home = this;
  split.waiter = &waiter;
  split.client_id = request.session.id;
  split.missing = split.fanout.parts().size();

  const shard::Mode reserved{request.reserved_db(), request.protocol()};
  const uint32_t first_copy = copies_on(request, 0);
  uint32_t tag = 0;
  for (Fanout::Part& part : split.fanout.parts()) {
    shard::Lane& lane =
        part.shard < first_copy ? request.lane(part.shard) : request.pools[part.shard - first_copy].lane(reserved);
    lane.start(&split, tag++).append(std::move(part.command));
  }
}

/// The client is looked up, since a read from copies that was given up can outlive it.
bool Splits::Split::charge(ptrdiff_t bytes) {
  Session* session = home->sessions_.find(client_id);
  charged += bytes;
  return session != nullptr && session->calls.count_part(bytes);
}

void Splits::Split::on_reply(uint32_t tag, std::string_view frame) {
  constexpr size_t least_charged = 4096;
  const bool wanted = missing == 1 || frame.size() < least_charged || charge(std::ssize(frame));
  fanout.parts()[tag].reply.append(wanted ? frame : "-ERR the client is closed\r\n");
  if (--missing > 0) return;
  if (charged > 0) charge(-charged);
  Buffer reply;
  fanout.merge(reply);
  fanout.clear();
  waiter->on_reply(0, reply.view());
  home->spare_.give(std::unique_ptr<Split>(this));
}

}  // namespace treering::exec
