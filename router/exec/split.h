#pragma once

#include "base/recycler.h"
#include "exec/fanout.h"
#include "session/sessions.h"

namespace treering::exec {

/// Sends fanouts on their clients' usual lanes, and merges the replies.
class Splits {
 public:
  explicit Splits(const Sessions& sessions) : sessions_(sessions) {}

  /// For a plan that splits the command, or sends it to every shard. The waiter gets the merged reply.
  void send(const Request& request, shard::Waiter& waiter);

  /// As a key's owner in such a plan, this stands for a shard's reserved database.
  static uint32_t copies_on(const Request& request, uint32_t shard) {
    return static_cast<uint32_t>(request.pools.size()) + shard;
  }

 private:
  /// One that is under way. It owns itself until its last part is answered.
  struct Split final : shard::Waiter {
    void on_reply(uint32_t tag, std::string_view frame) override;
    bool on_arriving(size_t bytes) override { return waiter->on_arriving(bytes); }
    bool can_do_without() const override { return waiter->can_do_without(); }
    bool charge(ptrdiff_t bytes);

    Fanout fanout;
    Splits* home = nullptr;
    shard::Waiter* waiter = nullptr;
    uint64_t client_id = 0;
    size_t missing = 0;
    ptrdiff_t charged = 0;
  };

  const Sessions& sessions_;
  Recycler<Split> spare_{1024};
};

}  // namespace treering::exec
