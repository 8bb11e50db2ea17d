#pragma once

#include <array>
#include <memory>
#include <span>
#include <vector>

#include "session/session.h"

namespace treering {

/// Sends a message to many of one worker's clients, and keeps one copy of it for all that are behind in reading.
///
/// A reference to each small message would cost about as much as a copy. So small messages for the same set of clients
/// go one after the other into a block, and each client refers to the whole run.
class Broadcaster {
 public:
  void send(std::span<Session* const> sessions, Buffer message);

 private:
  struct Feed {
    uint64_t audience = 0;  ///< a hash of the clients' ids
    std::weak_ptr<Buffer> block;
  };

  std::shared_ptr<Buffer> block_with_room(uint64_t audience, size_t bytes);

  std::array<Feed, 1024> feeds_;
  std::vector<Session*> behind_;
};

}  // namespace treering
