#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace treering::shard {

/// What keeps a shard from serving every request. The functions below rely on the order.
enum class Fault : uint8_t {
  none,
  slow,  ///< it has said nothing for a second, and requests still wait for it
  refuses_writes,
  busy,  ///< with a script
  loading,
  refuses_connections,
  unreachable,
  silent,        ///< it has said nothing for the whole timeout
  wrong_server,  ///< what answers at its address is another shard, or no plain Redis
};

constexpr std::array<std::string_view, 9> fault_names{"none",        "slow",    "refuses_writes",
                                                      "busy",        "loading", "refuses_connections",
                                                      "unreachable", "silent",  "wrong_server"};

/// No request can be expected to work.
constexpr bool is_down(Fault fault) {
  return fault >= Fault::loading;
}
/// Requests fail without being sent, until the probe finds the fault gone.
constexpr bool turns_away(Fault fault) {
  return fault >= Fault::silent;
}

struct Health {
  Fault fault = Fault::none;
  std::string why;  ///< follows the shard's label in a sentence; for `busy`, it is the shard's own error

  std::string_view word() const { return fault == Fault::none ? "up" : fault == Fault::slow ? "slow" : "down"; }
  std::string_view fault_name() const { return fault_names.at(static_cast<size_t>(fault)); }
  std::string cause() const { return fault == Fault::busy ? "is busy: " + why : why; }
};

/// The fault that an error from a shard shows, if it is about the shard and not about the command.
Health health_shown_by(std::string_view error);

}  // namespace treering::shard
