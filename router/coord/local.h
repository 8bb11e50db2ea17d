#pragma once

#include "coord/coordinator.h"
#include "topology/store.h"

namespace treering::coord {

/// The coordinator of a lone router: a roster of one, which always has the lead.
class Local final : public Coordinator {
 public:
  /// Starts with the stored ring, or else with `shards`. With a null `store`, the ring cannot change.
  Local(const config::Config& config, const std::vector<config::Shard>& shards, Member self,
        std::unique_ptr<topology::Store> store, Host& host);

  const Traits& traits() const override { return traits_; }

  void join(std::function<void()> joined) override { joined(); }
  void share_addresses(std::function<void()> tried) override { tried(); }
  void reconfigure(const config::Config&) override {}
  void stop(std::function<void()> done) override { done(); }
  std::string trouble() const override { return {}; }
  std::vector<std::string> warnings() const override { return {}; }

  const topology::Record& record() const override { return record_; }
  Task<> refresh() override { co_return; }
  void check_has_store() const override;
  Task<> check_all_can_follow(topology::Record) override { co_return; }
  Task<> save(topology::Record record, bool as_driver) override;

  const std::optional<Lead>& lead() const override { return lead_; }
  bool leads() const override { return true; }
  Task<bool> take_lead() override { co_return true; }
  Task<> resign() override { co_return; }
  void report(Lead) override {}

  const Member& self() const override { return self_; }
  void acknowledge(uint64_t epoch) override { self_.epoch = epoch; }
  Task<std::vector<Member>> roster() override { co_return std::vector<Member>(1, self_); }
  size_t size() const override { return 1; }
  net::Time whole_at() const override { return {}; }

 private:
  Host& host_;
  const std::unique_ptr<topology::Store> store_;
  topology::Record record_;
  Member self_;
  const std::optional<Lead> lead_;
  const Traits traits_;
};

}  // namespace treering::coord
