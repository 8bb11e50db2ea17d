#include "route/monitor.h"

#include <fmt/core.h>

#include <chrono>

#include "base/text.h"
#include "route/broadcaster.h"

namespace treering::route {
namespace {

/// Redis keeps its administrative commands out of MONITOR too.
bool is_shown(const Request& request) {
  return request.spec.route != command::Route::ring && !request.is("config|get") &&
         !request.spec.name.starts_with("slowlog") &&
         (request.spec.route != command::Route::clients || request.is("client|info"));
}

std::string line_for(const Request& request) {
  using std::chrono::microseconds;
  const int64_t now = duration_cast<microseconds>(std::chrono::system_clock::now().time_since_epoch()).count();
  std::string line = fmt::format("+{}.{:06} [{} {}]", now / 1'000'000, now % 1'000'000, request.mode.db,
                                 one_line(net::Endpoint::peer(request.session.connection().descriptor).text()));
  const size_t shown = request.is("auth") ? 1 : request.is("hello") ? 2 : SIZE_MAX;
  for (size_t at = 0; at < request.command.size(); ++at) {
    line.append(" \"").append(at < shown ? escaped(request.command[at]) : "(redacted)").append("\"");
  }
  return line + "\r\n";
}

}  // namespace

void start_monitoring(Session& session) {
  if (std::exchange(session.monitoring, true)) return;
  session.context.monitors.push_back(&session);
  ++session.context.shared.monitors;
}

void stop_monitoring(Session& session) {
  if (!std::exchange(session.monitoring, false)) return;
  std::erase(session.context.monitors, &session);
  --session.context.shared.monitors;
}

void show_to_monitors(const Request& request) {
  if (request.context.shared.monitors == 0 || !is_shown(request)) return;
  const auto line = std::make_shared<const std::string>(line_for(request));
  for (Context* worker : request.context.shared.workers) {
    worker->loop.post([worker, line] {
      if (worker->monitors.empty()) return;
      Buffer message;
      message.append(*line);
      worker->broadcaster->send(worker->monitors, std::move(message));
    });
  }
}

}  // namespace treering::route
