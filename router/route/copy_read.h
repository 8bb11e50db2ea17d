#pragma once

#include <memory>
#include <vector>

#include "hot/key.h"
#include "net/timer.h"
#include "route/request.h"

namespace treering::route {

/// A read whose reply is not final until its turn comes: one from copies of hot keys, or one that follows such a read.
/// If a copy has failed or gone stale by then, the owner is asked instead, and so it is for the client's later reads
/// of the same keys, to keep them in order. Its other commands on those keys wait.
class CopyRead final : public Link, public shard::Waiter {
 public:
  struct Source {
    std::shared_ptr<hot::Lease> lease;
    uint32_t shard;
    uint32_t key;  ///< which of the command's
  };

  /// Takes the sources. With none, the read goes to the owners.
  static void start(const Request& request, std::vector<Source>& sources);
  /// Whether a command must wait, since it could be seen by, or overtake, a read that has to be made again.
  static bool blocks(const Request& request);
  /// For the call at the head of its client's queue: true if the reply that it holds stands.
  static bool confirm(Call& call);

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

  void send_to_copies(const Request& request);
  void take_reply(std::string_view frame);
  void offer(State state, std::string_view reply);
  void give_up(bool shard_at_fault);
  bool stands() const;
  void redo();
  void detach();
  void recycle_if_done();
  shard::Lane& copy_lane() const;

  Context* context_ = nullptr;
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
  explicit CopyReads(Context& context);

  std::vector<CopyRead::Source> sources;  ///< reused for each request

 private:
  friend class CopyRead;
  void check_slow();

  Context& context_;
  const net::Time patience_;
  Recycler<CopyRead> spare_;
  List<CopyRead> asked_;
  net::Timer timer_;
  Buffer rewritten_;
  std::vector<std::string_view> words_;
  std::vector<uint32_t> targets_;
};

}  // namespace treering::route
