#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "base/running.h"
#include "etcd/client.h"
#include "fleet/records.h"
#include "net/timer.h"
#include "topology/record.h"

namespace treering::fleet {

/// This router's place among those that share a ring through etcd: its leased entry, the topology and the lead.
/// It belongs to the accepting thread. Its tasks throw std::runtime_error.
class Fleet {
 public:
  /// Another router was quicker to write, or has taken the lead.
  struct Superseded : std::runtime_error {
    Superseded() : std::runtime_error("another router has changed the ring meanwhile, or has the lead; try again") {}
  };

  /// `first` is the record that the router starts with.
  Fleet(net::Loop& loop, config::Fleet settings, Member self, topology::Record first);

  /// Called with each later record, also one that this router has saved.
  std::function<void(const topology::Record&)> on_record;
  /// Called when the lead, or the number of routers, may have changed.
  std::function<void()> on_news;

  /// Calls `joined` when the router has its entry and the latest record, or when etcd has failed to answer.
  void start(std::function<void()> joined);
  /// Gives up the entry and the lead.
  void stop(std::function<void()> done);
  void reconfigure(const config::Fleet& settings) { client_.reconfigure(settings); }

  const config::Fleet& settings() const { return settings_; }
  /// Why the ring cannot be changed from here, or nothing.
  const std::string& trouble() const { return outage_.empty() ? mismatch_ : outage_; }

  const Member& self() const { return self_; }
  void acknowledge(uint64_t epoch);
  /// Called before the entry is published, at each heartbeat and each epoch.
  std::function<void(Member&)> add_counts;
  Task<std::vector<Member>> roster();
  /// As last counted.
  size_t size() const { return size_; }
  /// After this router's entry was lost, so may the others' have been. They are back by this time.
  net::Time whole_at() const { return whole_at_; }

  /// Returns when `on_record` has had everything that was stored before the call.
  Task<> refresh();
  /// Replaces the latest record that `on_record` has had. With `as_driver`, only while this router leads.
  Task<> save(topology::Record record, bool as_driver);

  const std::optional<Lead>& lead() const { return lead_; }
  /// As far as this router knows. Only `save` finds out for certain.
  bool leads() const { return wants_lead_ && holds_lead(); }
  /// False if another router has it.
  Task<bool> take_lead();
  /// Does not throw: if etcd is out of reach, the lead is given up when it is back.
  Task<> resign();
  void report(Lead progress);

 private:
  Detached run(std::function<void()> joined);
  Task<> keep_lease();
  Task<> publish();
  Task<> look_around();
  Task<> keep_watch();
  Task<> restore_record();
  Task<> tend_lead();
  Task<> read_ring();
  Task<bool> write(const std::vector<etcd::Condition>& conditions, const etcd::Write& change);
  void take(const etcd::Item& item, int64_t as_of);
  void take_record(const etcd::Item& item);
  bool holds_lead() const { return lead_ && lead_->id == self_.id; }
  net::Time beat() const { return settings_.lease / 4; }

  net::Loop& loop_;
  const config::Fleet settings_;
  const Keys keys_;
  etcd::Client client_;
  Running running_;
  net::Event wake_;
  net::Timer give_up_;
  std::string outage_;
  std::string mismatch_;

  Member self_;
  std::optional<Member> published_;
  int64_t lease_ = 0;
  net::Time renew_at_{};
  net::Time look_at_{};
  net::Time whole_at_{};
  size_t size_ = 1;

  /// What is known of a key. Reads, writes and the watch all tell of it, in any order.
  struct Known {
    int64_t as_of = 0;
    int64_t created = 0;
    int64_t modified = 0;
  };
  etcd::Client::Watch watch_;
  int64_t read_at_ = 0;  ///< a revision
  Known topology_key_;
  Known driver_key_;
  topology::Record record_;
  bool etcd_is_behind_ = false;
  std::optional<Lead> lead_;
  bool wants_lead_ = false;
  std::optional<Lead> unreported_;
};

}  // namespace treering::fleet
