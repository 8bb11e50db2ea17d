#pragma once

#include <memory>
#include <string>
#include <vector>

#include "net/tls.h"

namespace treering::sim {

struct TlsPair {
  std::shared_ptr<const net::TlsContext> server;
  std::shared_ptr<const net::TlsContext> client;
};

/// A server with a new self-signed certificate for these IP addresses, and a client that trusts it.
TlsPair make_tls_pair(const std::vector<std::string>& hosts);

}  // namespace treering::sim
