#include "route/split.h"

#include "route/routes.h"

namespace treering::route {

Outcome Split::send(std::unique_ptr<Split> split, const Request& request) {
  Split& self = *split.release();
  self.call_ = &request.session.open_call(request.command.frame.size());
  self.missing_ = self.fanout.parts().size();
  uint32_t tag = 0;
  for (Fanout::Part& part : self.fanout.parts())
    request.lane(part.shard).start(&self, tag++).append(std::move(part.command));
  return Outcome::taken;
}

void Split::on_reply(uint32_t tag, std::string_view frame) {
  fanout.parts()[tag].reply.append(frame);
  if (--missing_ > 0) return;
  Buffer reply;
  fanout.merge(reply);
  fanout.clear();
  Session& session = *call_->session;
  session.finish(*call_, reply.view());
  session.context.splits.give(std::unique_ptr<Split>(this));
}

Outcome split(const Request& request) {
  if (!request.spans_shards()) return forward(request);
  std::unique_ptr<Split> parts = request.context.splits.take();
  parts->fanout.cut(request);
  return Split::send(std::move(parts), request);
}

Outcome broadcast(const Request& request) {
  if (const std::string error = out_of_reach(request); !error.empty()) return answer(request, error);
  std::unique_ptr<Split> parts = request.context.splits.take();
  parts->fanout.copy_to_all(request);
  return Split::send(std::move(parts), request);
}

}  // namespace treering::route
