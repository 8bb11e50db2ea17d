#pragma once

#include "route/fanout.h"

namespace treering::route {

/// A fanout under way on its client's usual lanes. The waiter gets the merged reply.
class Split final : private shard::Waiter {
 public:
  static void send_cut(const Request& request, shard::Waiter& waiter);
  static void send_to_all(const Request& request, shard::Waiter& waiter);
  /// As a key's owner, this stands for a shard's reserved database.
  static uint32_t copies_on(const Request& request, uint32_t shard) {
    return static_cast<uint32_t>(request.context.pools.size()) + shard;
  }

 private:
  static void send(const Request& request, shard::Waiter& waiter, void (Fanout::*plan)(const Request&));
  void on_reply(uint32_t tag, std::string_view frame) override;
  bool on_arriving(size_t bytes) override { return waiter_->on_arriving(bytes); }
  bool can_do_without() const override { return waiter_->can_do_without(); }
  bool charge(ptrdiff_t bytes);

  Fanout fanout_;
  Context* context_ = nullptr;
  shard::Waiter* waiter_ = nullptr;
  uint64_t client_id_ = 0;
  size_t missing_ = 0;
  ptrdiff_t charged_ = 0;
};

}  // namespace treering::route
