#pragma once

#include <memory>
#include <optional>
#include <string>
#include <unordered_set>

#include "reshard/transfer/pass.h"
#include "session/request.h"
#include "session/sessions.h"

namespace treering::reshard {

class Mover;

/// Where one worker's requests meet a change of the ring. While the change is being prepared, it holds back those
/// whose keys will move. Once keys move, it brings a command's keys to their destination before the command goes there.
/// transfer/mover.h explains the whole of a move.
class Gate {
 public:
  /// `timeout` is the setting of that name, which a reload can change.
  Gate(shard::Pools& pools, Sessions& sessions, const net::Time& timeout)
      : pools_(pools), timeout_(timeout), placements_(sessions) {}

  /// For each layout that the pools adopt. `pass` is null if that is stable.
  void follow_layout(std::shared_ptr<Pass> pass);

  /// Whether the command may go now. If not, it is offered again when its keys are in place, or gets an error.
  bool admits(const Request& request) { return !mover_ || admits_during_change(request); }
  /// For a command that was prepared, once it is taken. `call` is null if that is finished already.
  void hand_over(Session& session, Call* call);

  /// For a flow that must send its command again. Returns nothing when that can go, or else its reply.
  Task<std::string> await_keys(const Request& request);

 private:
  struct Needs;
  /// What was done for the command that is next in line.
  struct Placement : ClientState {
    uint64_t epoch = 0;            ///< in which its keys are where it will look
    std::unique_ptr<Claim> still;  ///< for one on the whole keyspace: no key moves while this lives
  };

  bool admits_during_change(const Request& request);
  Task<std::string> place(const Request& request);
  Task<std::string> await_needs(const Request& request, std::unique_ptr<Claim>& still);
  Needs needs_of(const Request& request) const;
  void add_needs(const command::Spec& spec, const resp::Command& command, std::span<const uint32_t> keys,
                 std::vector<unsigned>& databases, Needs& needs) const;
  Task<std::string> bring(const Request& request, std::shared_ptr<Mover> mover, const Needs& needs,
                          std::unique_ptr<Claim>& still);
  void note_arrivals(unsigned db, std::span<const std::string_view> keys);

  shard::Pools& pools_;
  const net::Time& timeout_;
  const PerClient<Placement> placements_;
  std::shared_ptr<Mover> mover_;             ///< null while the ring is stable
  std::unordered_set<std::string> arrived_;  ///< some of the keys that are known to have left their source
};

}  // namespace treering::reshard
