#pragma once

#include <array>
#include <functional>
#include <map>

#include "lock/lock.h"

namespace treering::lock {

/// Who waits for whom among the keys of one shard, as one worker sees it. It does no I/O.
///
/// Two places *conflict* if they share a key that either writes. Each waits for the earlier places that it conflicts
/// with, so no one starves. A *pass* is the place of an ordinary command that has met a lock. Passes do not conflict
/// with each other. A *bystander* waits as a pass does, but no lock waits for it.
class Line {
 public:
  enum class Kind : uint8_t { lock, pass, bystander };

  class Place {
   public:
    /// `on_advance` is called when the last lock or the last pass ahead has left. It must not change the line.
    Place(Line& line, Kind kind, const Scope& scope, std::function<void()> on_advance);
    Place(const Place&) = delete;
    Place& operator=(const Place&) = delete;
    ~Place();

    bool is_behind(Kind kind) const { return ahead_.at(static_cast<size_t>(kind)) > 0; }
    size_t locks_ahead() const { return ahead_.front(); }

   private:
    friend class Line;

    Line& line_;
    const Kind kind_;
    const Scope& scope_;
    const std::function<void()> on_advance_;
    const uint64_t number_;
    std::array<size_t, 3> ahead_{};
    uint64_t visited_ = 0;
  };

  /// Whether a new place for this one key would be behind a lock.
  bool is_locked(uint64_t hash, Use use) const;
  bool is_locked(const Scope& scope) const;

 private:
  /// The places of one kind, in order.
  struct Side {
    std::map<uint64_t, Place*> all;
    std::map<uint64_t, Place*> on_every_key;
    std::map<std::pair<uint64_t, uint64_t>, std::pair<Place*, Use>> by_key;  ///< by hash, then by number
  };

  Side& side(Kind kind) { return sides_.at(static_cast<size_t>(kind)); }
  /// Visits each place that conflicts with this one, once.
  void for_each_conflict(Place& place, const std::function<void(Place&)>& visit);

  std::array<Side, 3> sides_;
  uint64_t numbers_ = 0;
  uint64_t visits_ = 0;
};

}  // namespace treering::lock
