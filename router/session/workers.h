#pragma once

#include <functional>
#include <type_traits>
#include <vector>

#include "base/task.h"
#include "net/loop.h"

namespace treering {

/// One feature's object on each worker. Each has a public member `loop`, and belongs to that loop's thread. The list is
/// filled before the threads start.
template <typename Part>
using Workers = std::vector<Part*>;

/// Calls `visit` on each worker's thread in turn, and comes back to that of `home`.
template <typename Part>
Task<> visit_workers(const Workers<Part>& workers, Part& home,
                     const std::type_identity_t<std::function<void(Part&)>>& visit) {
  for (Part* worker : workers) {
    if (worker == &home) continue;
    co_await worker->loop.enter();
    visit(*worker);
  }
  if (workers.size() > 1) co_await home.loop.enter();
  visit(home);
}

}  // namespace treering
