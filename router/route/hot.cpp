#include "route/hot.h"

#include "hot/hot_keys.h"
#include "route/copy_read.h"

namespace treering::route {
namespace {

using command::Access;
using command::Route;
using hot::Versions;

bool is_spreadable(const Request& request) {
  // Under WATCH, a value that is a moment old could be written back over a newer one.
  return request.spec.access == Access::value && !request.session.watch.lane &&
         (request.keys.size() == 1 ? request.keys[0] == 1 : request.is("mget"));
}

/// The position on the lane of the client's last unanswered command on a key. A shared trip that comes earlier could
/// give the client an older value after a newer one.
uint64_t last_position(Session& session, uint64_t hash) {
  constexpr size_t furthest = 64;
  for (size_t back = 1; back <= session.calls.size(); ++back) {
    const Call& call = *session.calls[session.calls.size() - back];
    if (back > furthest) return session.context.last_position + 1;
    if (!call.finished && (!call.only_key || *call.only_key == hash)) return call.position;
  }
  return 0;
}

bool read_from_memory(const Request& request, hot::Key& key) {
  Context& context = request.context;
  Session& session = request.session;
  if (session.copy_reads > 0 && CopyRead::blocks(request)) return false;
  const uint64_t not_before = std::max(session.redone_at, last_position(session, key.hash));
  hot::SharedRead* trip = context.hot->memory().find(key, request.command.frame, request.lane(key.owner),
                                                     context.last_position + 1, not_before);
  if (trip == nullptr) return false;
  Call& call = session.open_call(request.command.frame.size());
  call.only_key = key.hash;
  call.position = trip->position;
  if (trip->reply.empty()) {
    trip->riders.push_back(&call);
  } else {
    ++context.counters.memory_reads;
    session.finish(call, trip->reply);
  }
  return true;
}

bool writes_every_key(const command::Spec& spec) {
  return spec.access == Access::write && (spec.route == Route::broadcast || spec.name == "flushall");
}

/// Whether a write cannot make its key expire sooner.
bool keeps_expiry(const Request& request) {
  const std::string_view name = request.spec.name;
  if (request.spec.learned || request.keys.size() > 1) return false;
  return name == "set" ? request.command.size() == 3
                       : !name.ends_with("ex") && name != "restore" && name.find("expire") == std::string_view::npos;
}

}  // namespace

std::optional<Outcome> spread(const Request& request) {
  Session& session = request.session;
  if (!is_spreadable(request)) {
    return session.copy_reads > 0 && CopyRead::blocks(request) ? std::optional(Outcome::wait) : std::nullopt;
  }
  hot::HotKeys& hot = *request.context.hot;
  std::vector<CopyRead::Source>& sources = request.context.copy_reads->sources;
  for (uint32_t i = 0; i < request.keys.size(); ++i) {
    hot::Key* key = hot.on_read(request.command[request.keys[i]], request.mode.db, request.owners[i]);
    if (key == nullptr) continue;
    if (hot.memory().is_on() && request.keys.size() == 1 && read_from_memory(request, *key)) return Outcome::taken;
    const uint32_t shard = hot.copies().pick(*key, request.spec);
    if (shard != key->owner) sources.push_back({key->lease, shard, i});
  }
  if (sources.empty() && session.copy_reads == 0) return std::nullopt;
  request.context.counters.copy_reads += sources.size();
  CopyRead::start(request, sources);
  return Outcome::taken;
}

void begin_writes(const Request& request, std::span<const uint32_t> queued) {
  Session& session = request.session;
  hot::HotKeys& hot = *request.context.hot;
  if (session.calls.empty() || session.calls.back()->finished) return;
  Call& call = *session.calls.back();
  if (hot.memory().is_on() && request.keys.size() == 1 && request.spec.route != Route::script) {
    call.only_key = hot::hash_of(request.command[request.keys[0]]);
  }
  Versions& versions = *request.context.shared.versions;
  const auto begin = [&](Versions::Slot slot) { return versions.begin_write(call.writes.emplace_back(slot)); };
  for (const Versions::Slot slot : queued) begin(slot);
  if (request.spec.access != Access::write) return;
  if (writes_every_key(request.spec)) begin(Versions::every_key);
  const bool on_usual_lane = request.spec.route == Route::forward || request.spec.route == Route::split;
  for (size_t i = 0; i < request.keys.size(); ++i) {
    const std::string_view name = request.command[request.keys[i]];
    const uint64_t hash = hot::hash_of(name);
    const hot::Stamp before = begin(Versions::slot_of(hash));
    if (!on_usual_lane || !hot.memory().is_on()) continue;
    if (hot::Key* key = hot.find(name, hash, request.mode.db)) {
      hot.memory().note_write(*key, before, request.lane(request.owners[i]), keeps_expiry(request));
    }
  }
}

std::vector<uint32_t> slots_of_transaction(const Session& session) {
  std::vector<uint32_t> slots;
  for (const Queued& queued : session.transaction.queued) {
    if (queued.spec->access != Access::write) continue;
    if (writes_every_key(*queued.spec)) slots.push_back(Versions::every_key);
    for (const uint32_t at : queued.keys) slots.push_back(Versions::slot_of(hot::hash_of(queued.command[at])));
  }
  return slots;
}

void end_writes(Call& call) {
  constexpr size_t most_kept = 256;
  for (const Versions::Slot slot : call.writes) call.session->context.shared.versions->end_write(slot);
  call.writes.clear();
  if (call.writes.capacity() > most_kept) call.writes.shrink_to_fit();
}

}  // namespace treering::route
