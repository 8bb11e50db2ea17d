#include "route/routes.h"

namespace treering::route {

Outcome forward(const Request& request) {
  if (request.shard == no_shard) {
    // With no keys the command is malformed, and any shard can say how.
    return request.keys.empty() ? run_in_line(request, anywhere) : answer(request, cross_shard_error());
  }
  request.lane(request.shard).send(request.command.frame, &request.session.open_call(request.command.frame.size()));
  return Outcome::taken;
}

}  // namespace treering::route
