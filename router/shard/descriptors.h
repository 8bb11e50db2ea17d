#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

namespace treering::shard {

/// The file descriptors that clients and their borrowed lanes share. The rest are for the router's own connections.
/// Safe for threads.
struct Descriptors {
  explicit Descriptors(const std::atomic<size_t>& client_count) : clients(client_count) {}

  /// Lanes leave this many, so that an operator can still connect when blocked clients have taken all that they can.
  static constexpr size_t kept_for_clients = 8;

  size_t in_use() const { return clients + lanes; }
  bool has_room_for_client() const { return in_use() < budget; }
  /// So that one thread's idle lanes cannot take what another needs.
  bool has_room_for_spares() const { return in_use() < budget / 2; }
  bool has_room_for_lane() const { return in_use() + kept_for_clients < budget; }

  const std::atomic<size_t>& clients;
  std::atomic<size_t> lanes = 0;
  std::atomic<size_t> budget = SIZE_MAX;
};

}  // namespace treering::shard
