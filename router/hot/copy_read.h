#pragma once

#include <memory>
#include <vector>

#include "exec/executor.h"
#include "hot/copies.h"
#include "hot/key.h"
#include "net/timer.h"
#include "session/sessions.h"

namespace treering::hot {

class CopyReads;

/// A read whose reply is not final until its turn comes: one from copies of hot keys, or one that follows such a read.
/// If a copy has failed or gone stale by then, the owner is asked instead, and so it is for the client's later reads
/// of the same keys, to keep them in order. Its other commands on those keys wait.
class CopyRead final : public Link, public shard::Waiter, public Tentative {
 public:
  struct Source {
    std::shared_ptr<Lease> lease;
    uint32_t shard;
    uint32_t key;  ///< which of the command's
  };

  /// Whether a command must wait, since it could be seen by, or overtake, a read that has to be made again.
  static bool blocks(const Request& request);

  bool confirm() override;
  void on_reply(uint32_t tag, std::string_view frame) override;

 private:
  friend class CopyReads;
  enum class State : uint8_t { asked, answered, failed };

  /// The keys of a command, closely enough to tell that two commands share none.
  struct KeySet {
    uint64_t bits = 0;
    uint64_t only = 0;  ///< the hash, if there is one key
    static KeySet of(const Request& request);
    bool meets(const KeySet& other) const {
      return only != 0 && other.only != 0 ? only == other.only : (bits & other.bits) != 0;
    }
  };

  static CopyRead* of(const Call& call) { return dynamic_cast<CopyRead*>(call.tentative()); }

  void send_to_copies(const Request& request);
  void take_reply(std::string_view frame);
  void offer(State state, std::string_view reply);
  void give_up(bool shard_at_fault);
  bool stands() const;
  void redo();
  void detach();
  void recycle_if_done();
  shard::Lane& copy_lane() const;

  CopyReads* reads_ = nullptr;
  Session* session_ = nullptr;  ///< valid while there is a call
  Call* call_ = nullptr;
  const command::Spec* spec_ = nullptr;
  shard::Mode mode_;
  State state_ = State::asked;
  bool in_flight_ = false;
  net::Time asked_at_{};
  KeySet keys_;
  shard::Pool* pool_ = nullptr;
  std::vector<Source> sources_;
  Buffer frame_;
  Buffer doubtful_;
};

/// One worker's reads from copies. One that takes too long goes to the owner.
class CopyReads {
 public:
  /// `timeout` is the setting of that name.
  CopyReads(net::Loop& loop, shard::Pools& pools, Sessions& sessions, exec::Executor& executor, Copies& copies,
            net::Time timeout);

  /// Takes the sources. With none, the read goes to the owners.
  void start(const Request& request, std::vector<CopyRead::Source>& sources);
  /// The position of the client's last read that was sent again, or 0.
  uint64_t redone_at(const Session& session) const {
    const Redone* redone = redone_.find(session);
    return redone == nullptr ? 0 : redone->position;
  }

 private:
  friend class CopyRead;
  struct Redone : ClientState {
    uint64_t position = 0;
  };

  void check_slow();

  net::Loop& loop_;
  shard::Pools& pools_;
  CallStock& stock_;
  exec::Executor& executor_;
  Copies& copies_;
  const PerClient<Redone> redone_;
  const net::Time patience_;
  Recycler<CopyRead> spare_;
  List<CopyRead> asked_;
  net::Timer timer_;
  Buffer rewritten_;
  std::vector<std::string_view> words_;
  std::vector<uint32_t> targets_;
};

}  // namespace treering::hot
