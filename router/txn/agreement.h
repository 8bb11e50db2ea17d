#pragma once

#include <list>

#include "lock/locks.h"
#include "txn/draft.h"

namespace treering::txn {

/// Takes a transaction's locks, and has all of its shards run their shares, or none. lock/locks.h explains the
/// protocol. Unless it has tried to commit, its destructor releases the locks.
class Agreement {
 public:
  /// `most_bytes` bounds the commands that are stored as intents.
  Agreement(lock::Locks& locks, Draft& draft, lock::Scopes scopes, size_t most_bytes);
  Agreement(const Agreement&) = delete;
  Agreement& operator=(const Agreement&) = delete;
  ~Agreement();

  /// Returns the error, if any. If the shares `are_complete`, their intents go with the votes.
  Task<std::string> lock(bool are_complete);

  struct Ending {
    std::string error;          ///< empty if every share has its replies
    bool may_have_run = false;  ///< despite the error
  };
  Task<Ending> commit();

 private:
  /// A shard, in the order of names.
  struct Party {
    Share* share;
    lock::Scope scope;
    enum class Role : uint8_t { reads, decides, follows } role = Role::reads;
    bool is_locked = false;  ///< or may be
    bool has_intent = false;
    shard::Identity voted_on = {};
  };
  /// An error, or nothing to go on. With `again`, a new attempt may do better.
  struct Setback {
    std::string error;
    bool again = false;
  };

  Task<std::string> check_rosters(net::Time deadline, bool anew);
  std::string assign_roles();
  Task<Setback> vote(Party& party, net::Time deadline);
  Task<Setback> await_grant(Party& party, lock::Board& board, lock::Board::Request& request,
                            std::vector<std::string> routers, net::Time deadline);
  std::string intent_command(const Party& party) const;
  Task<std::string> prepare_others();
  Task<std::string> follow();
  shard::MultiExec run_and_release(shard::Batch& batch, Party& party);
  void release();

  lock::Locks& locks_;
  Draft& draft_;
  const size_t most_bytes_;
  const unsigned reserved_db_;
  std::vector<Party> parties_;
  std::string id_;
  bool has_met_revocation_ = false;
  net::Event changed_;
  std::list<shard::Batch> batches_;  ///< hold the shares' replies
};

}  // namespace treering::txn
