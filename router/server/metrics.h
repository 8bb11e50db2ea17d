#pragma once

#include "server/control.h"
#include "server/http.h"

namespace treering::server {

/// /metrics, /healthz and /readyz. It starts and ends on the accepting thread.
Task<Page> monitoring_page(Control& control, dispatch::Shared& shared, std::string path);

}  // namespace treering::server
