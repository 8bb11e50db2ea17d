#pragma once

#include "control/control.h"
#include "web/http.h"

namespace treering::web {

/// /metrics, /healthz and /readyz. It starts and ends on the accepting thread.
Task<Page> monitoring_page(control::Control& control, dispatch::Shared& shared, std::string path);

}  // namespace treering::web
