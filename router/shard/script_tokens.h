#pragma once

#include <unordered_set>

#include "shard/waiter.h"

namespace treering::shard {

class Shard;

/// Remembers which scripts and libraries one connection has loaded, so that each is sent ahead of its first use only.
/// A token is a number that stands for one of them. This is the waiter for the commands that load them.
class ScriptTokens final : public Waiter {
 public:
  explicit ScriptTokens(Shard& shard) : shard_(shard) {}

  /// True the first time that it is asked about a token since `forget`.
  bool first_use(uint64_t token);
  /// For when the server may lack any of them. Loading one twice does no harm.
  void forget() { used_.clear(); }

  void on_reply(uint32_t tag, std::string_view frame) override;
  void on_failure(uint32_t, const Failure&) override {}

 private:
  Shard& shard_;
  std::unordered_set<uint64_t> used_;
};

}  // namespace treering::shard
