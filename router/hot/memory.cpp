#include "hot/memory.h"

#include "shard/batch.h"

namespace treering::hot {
namespace {

/// Tracking reports one change and then stops, so a key that changes all the time would need it renewed as often. Its
/// replies are kept this briefly instead, which bounds how long a write made elsewhere goes unseen.
constexpr net::Time untracked_time{25};
/// A key that has not changed for this long is worth tracking.
constexpr net::Time calm_time{50};
constexpr size_t shared_read_overhead = sizeof(SharedRead) + 128;

}  // namespace

void SharedRead::on_reply(uint32_t, std::string_view frame) {
  const std::shared_ptr<SharedRead> alive = std::move(self);
  memory->keep(*this, frame);
  for (shard::Waiter* rider : std::exchange(riders, {})) rider->on_reply(0, frame);
}

Memory::Memory(const config::Hot& settings, unsigned threads, net::Loop& loop, const Versions& versions,
               Trackers& trackers)
    : settings_(settings), loop_(loop), versions_(versions), trackers_(trackers), budget_(settings.memory / threads) {}

SharedRead* Memory::find(Key& key, std::string_view frame, shard::Lane& lane, uint64_t position, uint64_t not_before) {
  const Stamp stamp = versions_.stamp(key.hash);
  SharedReads& reads = key.shared_reads[lane.mode().protocol == resp::Protocol::resp3 ? 1 : 0];
  auto found = reads.find(frame);
  if (found != reads.end()) {
    SharedRead& read = *found->second;
    const bool unsent = read.self && read.lane == &lane && read.writes_before == lane.socket_writes();
    const bool valid = (read.self || !read.reply.empty()) && read.validity.covers(stamp, loop_);
    if (read.position >= not_before && (unsent || valid)) return &read;
    drop(read);
  }
  const size_t bytes = shared_read_overhead + frame.size();
  if (used_ + bytes > budget_ || loop_.now() < key.unkept_until) {
    if (found != reads.end()) reads.erase(found);
    return nullptr;
  }
  if (found == reads.end()) found = reads.emplace(frame, nullptr).first;
  found->second = std::make_shared<SharedRead>();
  SharedRead& read = *found->second;
  read.memory = this;
  read.self = found->second;
  read.key = key.weak_from_this();
  read.lane = &lane;
  read.writes_before = lane.socket_writes();
  read.position = position;
  used_ += read.bytes = bytes;
  // The reply is that of this version only if every write up to it comes first.
  if (stamp.quiet || (key.ordered_version == stamp.version && key.ordered_lane == &lane)) {
    learn_validity(key, stamp, lane, found->second);
  }
  lane.send(frame, &read);
  return &read;
}

void Memory::learn_validity(Key& key, Stamp stamp, shard::Lane& lane, const std::shared_ptr<SharedRead>& read) {
  if (key.known.covers(stamp, loop_)) {
    read->validity = key.known;
    return;
  }
  if (std::exchange(key.seen_version, stamp.version) != stamp.version) key.changed_at = loop_.now();
  if (key.asking) return;
  const bool calm = stamp.quiet && loop_.now() >= key.changed_at + calm_time;
  shard::Lane* tracker = calm ? trackers_.lane(lane.pool(), key.db) : nullptr;
  // A read on another connection may run before the tracking starts, so only later ones profit from that.
  ask_expiry(key.shared_from_this(), stamp.version, tracker != nullptr ? *tracker : lane,
             tracker != nullptr ? nullptr : read);
}

Detached Memory::ask_expiry(std::shared_ptr<Key> key, uint64_t version, shard::Lane& lane,
                            std::shared_ptr<SharedRead> behind) {
  const net::Time asked_at = loop_.now();
  const net::Time longest = behind ? std::min(untracked_time, settings_.lease) : settings_.lease;
  key->asking = true;
  key->expiry_holds_until = version;
  const shard::Answer answer = co_await shard::ask(lane, resp::command("PTTL", key->name));
  key->asking = false;
  if (answer.kind == shard::Answer::Kind::not_sent && !behind)
    trackers_.failed(lane.pool(), key->db, answer.value().text());
  const std::optional<int64_t> pttl = answer.value().integer();
  if (!pttl) co_return;
  key->known = Validity::from(version, asked_at, longest, *pttl);
  if (behind) behind->validity = key->known;
  if (key->expiry_holds_until == version) co_return;
  key->known.version = key->expiry_holds_until;
  key->known.until = std::min(key->known.until, asked_at + untracked_time);
}

void Memory::note_write(Key& key, Stamp before, const shard::Lane& lane, bool keeps_expiry) const {
  if (before.quiet || (key.ordered_version == before.version && key.ordered_lane == &lane)) {
    key.ordered_version = before.version + 1;
    key.ordered_lane = &lane;
  }
  key.changed_at = loop_.now();
  // What is known of the expiry outlasts a write that cannot bring it forward, so the write costs one read, not two.
  if (!keeps_expiry) return;
  if (key.expiry_holds_until == before.version) ++key.expiry_holds_until;
  if (key.known.version != before.version) return;
  ++key.known.version;
  key.known.until = std::min(key.known.until, loop_.now() + untracked_time);
}

void Memory::keep(SharedRead& read, std::string_view reply) {
  if (read.bytes == 0 || resp::Value(reply).is_error()) return;
  if (reply.size() <= settings_.max_value && used_ + reply.size() <= budget_) {
    read.reply = reply;
    read.bytes += reply.size();
    used_ += reply.size();
  } else if (const std::shared_ptr<Key> key = read.key.lock()) {
    key->unkept_until = loop_.now() + 5 * settings_.lease;
  }
}

void Memory::drop(SharedRead& read) {
  used_ -= std::exchange(read.bytes, 0);
}

void Memory::sweep(Key& key, bool everything) {
  const Stamp stamp = versions_.stamp(key.hash);
  for (SharedReads& reads : key.shared_reads) {
    std::erase_if(reads, [&](const auto& entry) {
      SharedRead& read = *entry.second;
      if (!everything && (read.self || read.validity.covers(stamp, loop_))) return false;
      drop(read);
      return true;
    });
  }
}

}  // namespace treering::hot
