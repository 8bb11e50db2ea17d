#pragma once

#include <string>
#include <vector>

#include "config/config.h"
#include "net/socket.h"

/// The checks and the work that passwords and certificates need, at start-up and at a reload.
namespace treering::config {

/// Reads the certificates into `config`. The origins are for messages. Throws Error.
void load_certificates(Config& config, const std::string& tls_origin, const std::string& backend_origin);
void load_fleet_certificates(Fleet& fleet, const std::string& origin);

/// Throws Error if anyone beyond this host could use the router with no password.
void check_protected(const Config& config);

/// `running`, with those settings of `fresh` that can change while it runs. `needs_restart` gets the other ones that
/// differ.
Config reloaded(const Config& running, const Config& fresh, std::vector<std::string>& needs_restart);

}  // namespace treering::config
