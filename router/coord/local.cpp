#include "coord/local.h"

#include "topology/codec.h"

namespace treering::coord {

Local::Local(const config::Config& config, const std::vector<config::Shard>& shards, Member self,
             std::unique_ptr<topology::Store> store, Host& host)
    : host_(host),
      store_(std::move(store)),
      record_(topology::starting_record(store_.get(), config.ring, shards)),
      self_(std::move(self)),
      lead_(Lead{.id = self_.id, .address = self_.address}),
      // Only one router can use a state file, so the ring's id names that router in every run.
      traits_{.ends_previous_runs = !config.state_dir.empty(),
              .connection_label = record_.ring_id,
              .ring_key = store_ ? record_.ring_id : topology::fingerprint(record_.rules, record_.shards)} {
  self_.epoch = record_.epoch;
}

void Local::check_has_store() const {
  if (store_) return;
  throw std::runtime_error("the ring cannot be changed live without a place to store it; set state_dir and restart");
}

Task<> Local::save(topology::Record record, bool) {
  check_has_store();
  store_->save(record);
  record_ = std::move(record);
  host_.on_record(record_);
  co_return;
}

}  // namespace treering::coord
