#pragma once

#include <optional>
#include <string>
#include <vector>

#include "net/outbox.h"
#include "resp/value.h"
#include "resp/writer.h"
#include "shard/shard.h"

namespace treering::shard {

/// How this router deals with every shard.
struct Settings {
  net::Time timeout;
  std::string connection_name;
};

/// What a connection is set up for.
struct Mode {
  unsigned db = 0;
  resp::Protocol protocol = resp::Protocol::resp2;
  /// Not set up at all, since a server that is busy with a script refuses that.
  bool bare = false;
  bool tracking = false;

  bool operator==(const Mode&) const = default;
};

constexpr std::string_view late_write_loss =
    "without CLIENT INFO and CLIENT KILL, a write that timed out may land on a newer one";

/// Whether an error means that the server does not have the command, or will never let this user run it.
bool is_forbidden(resp::Value reply);

/// The commands that a new connection runs before it carries a request, and what their replies tell.
class Greeting {
 public:
  Greeting(const Settings& settings, Mode mode, net::Outbox& out);

  struct Refusal {
    std::string why;
    bool of_mode;  ///< the shard works, but not in this mode
  };
  std::optional<Refusal> take(resp::Value reply, Shard& shard);
  bool done() const { return next_ == steps_.size(); }

  Identity identity;
  std::string version;

 private:
  enum class Step { name, identity, server, mode };
  std::vector<Step> steps_;
  size_t next_ = 0;
};

}  // namespace treering::shard
