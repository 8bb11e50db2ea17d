#pragma once

#include "route/request.h"

/// MONITOR shows the commands that the router takes from its clients.
namespace treering::route {

void start_monitoring(Session& session);
void stop_monitoring(Session& session);
void show_to_monitors(const Request& request);

}  // namespace treering::route
