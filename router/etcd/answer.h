#pragma once

#include <string>
#include <string_view>

#include "etcd/transfer.h"
#include "etcd/wire.h"

namespace treering::etcd {

/// What one request to one member came to.
struct Answer {
  enum class Kind : uint8_t {
    done,
    no_lease,     ///< the member works, and the lease that was named has ended
    no_auth,      ///< the member has no use for a password
    stale_token,  ///< not carried out; it may be after a new login
    refused,      ///< not carried out
    not_taken,    ///< not carried out; another member may do it
    lost,         ///< perhaps carried out
  };
  Kind kind;
  std::string why;
  wire::Json reply;
};

Answer interpret(const Response& response);
/// A whole reply, or one line of a stream.
Answer interpret_message(std::string_view text);

}  // namespace treering::etcd
