#pragma once

#include <memory>
#include <string>
#include <vector>

#include "base/task.h"
#include "config/config.h"
#include "hot/key.h"
#include "hot/trackers.h"

namespace treering::hot {

class Memory;

/// One read of a hot key on its owner, which identical reads share: on its way, and afterwards while it is valid.
struct SharedRead final : shard::Waiter {
  void on_reply(uint32_t tag, std::string_view frame) override;

  Memory* memory = nullptr;
  std::shared_ptr<SharedRead> self;  ///< while it is on its way
  std::weak_ptr<Key> key;
  Validity validity;
  const shard::Lane* lane = nullptr;
  uint64_t writes_before = 0;  ///< of the lane's socket: until that changes, the read has not left the router
  uint64_t position = 0;
  std::vector<shard::Waiter*> riders;  ///< wait for the reply
  std::string reply;                   ///< empty until it has come, and if it is not kept
  size_t bytes = 0;                    ///< counted against the budget
};

/// The router as the lowest level of the trees: it keeps hot replies itself, within a budget.
class Memory {
 public:
  /// The router's `threads` divide `settings.memory` evenly.
  Memory(const config::Hot& settings, unsigned threads, net::Loop& loop, const Versions& versions, Trackers& trackers);

  bool is_on() const { return budget_ > 0; }

  /// The shared read that answers this command, which may be a new one; null if the budget is spent. `position` numbers
  /// the command among the worker's requests. The shared read will not come before `not_before` on the lane.
  SharedRead* find(Key& key, std::string_view frame, shard::Lane& lane, uint64_t position, uint64_t not_before);
  /// A write that this worker has just put on a lane, with the stamp from before it.
  void note_write(Key& key, Stamp before, const shard::Lane& lane, bool keeps_expiry) const;

  /// Drops what is no longer valid, or everything.
  void sweep(Key& key, bool everything);

 private:
  friend struct SharedRead;
  void learn_validity(Key& key, Stamp stamp, shard::Lane& lane, const std::shared_ptr<SharedRead>& read);
  Detached ask_expiry(std::shared_ptr<Key> key, uint64_t version, shard::Lane& lane,
                      std::shared_ptr<SharedRead> behind);
  void keep(SharedRead& read, std::string_view reply);
  void drop(SharedRead& read);

  const config::Hot& settings_;
  net::Loop& loop_;
  const Versions& versions_;
  Trackers& trackers_;
  const size_t budget_;
  size_t used_ = 0;
};

}  // namespace treering::hot
