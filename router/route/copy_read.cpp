#include "route/copy_read.h"

#include "hot/hot_keys.h"
#include "route/split.h"

namespace treering::route {
namespace {

constexpr uint32_t read_tag = 0;
constexpr uint32_t exists_tag = 1;
constexpr net::Time most_patience{100};

/// Whether a reply shows that its key exists. A missing key gives nothing but nils, zeros, -1, "none" and empties.
bool shows_a_value(std::string_view frames) {
  while (!frames.empty()) {
    const resp::Value value = resp::Value::take(frames);
    const std::string_view text = value.text();
    if (value.is_aggregate()  ? shows_a_value(value.body())
        : value.type() == '$' ? !text.empty()
                              : !text.empty() && text != "0" && text != "-1" && text != "none") {
      return true;
    }
  }
  return false;
}

/// To the owners of the keys, like any other read.
void send_plainly(const Request& request, shard::Waiter& waiter) {
  if (request.shard != no_shard) return request.lane(request.shard).send(request.command.frame, &waiter, read_tag);
  Split::send_cut(request, waiter);
}

}  // namespace

CopyRead::KeySet CopyRead::KeySet::of(const Request& request) {
  KeySet set{request.keys.empty() ? UINT64_MAX : 0, {}};
  for (const uint32_t at : request.keys) {
    const uint64_t hash = hot::hash_of(request.command[at]);
    set.bits |= uint64_t{1} << (hash % 64);
    if (request.keys.size() == 1) set.only = hash;
  }
  return set;
}

bool CopyRead::blocks(const Request& request) {
  if (request.spec.access == command::Access::none && !request.is("exec")) return false;
  // A script may touch keys that it does not name.
  const KeySet keys = request.spec.route == command::Route::script ? KeySet{UINT64_MAX, {}} : KeySet::of(request);
  Session& session = request.session;
  for (size_t i = 0; i < session.calls.size(); ++i) {
    if (const CopyRead* read = session.calls[i]->copy_read; read != nullptr && read->keys_.meets(keys)) return true;
  }
  return false;
}

void CopyRead::start(const Request& request, std::vector<Source>& sources) {
  CopyReads& reads = *request.context.copy_reads;
  CopyRead& self = *reads.spare_.take().release();
  self.context_ = &request.context;
  self.call_ = &request.session.open_call(request.command.frame.size());
  self.call_->copy_read = &self;
  ++request.session.copy_reads;
  self.spec_ = &request.spec;
  self.mode_ = request.mode;
  self.state_ = State::asked;
  self.in_flight_ = true;
  self.keys_ = KeySet::of(request);
  self.sources_.swap(sources);
  self.frame_.append(request.command.frame);
  if (self.sources_.empty()) return send_plainly(request, self);

  self.send_to_copies(request);
  self.asked_at_ = request.context.loop.now();
  reads.asked_.push_back(self);
  if (!reads.timer_.running()) reads.timer_.start(reads.patience_);
}

shard::Lane& CopyRead::copy_lane() const {
  return pool_->lane({context_->config.reserved_db, mode_.protocol});
}

void CopyRead::send_to_copies(const Request& request) {
  const resp::Command& command = request.command;
  if (request.keys.size() == 1) {
    pool_ = &request.context.pools[sources_[0].shard];
    net::Outbox& out = copy_lane().start(this, read_tag);
    out.append({command.frame.begin(), command[0].end() + 2});
    resp::append_bulk(out, sources_[0].lease->name);
    out.append({command[1].end() + 2, command.frame.end()});
    return;
  }
  CopyReads& reads = *context_->copy_reads;
  reads.words_.assign(command.words.begin(), command.words.end());
  reads.targets_.assign(request.owners.begin(), request.owners.end());
  for (const Source& source : sources_) {
    reads.words_[request.keys[source.key]] = source.lease->name;
    reads.targets_[source.key] = Split::copies_on(request, source.shard);
  }
  resp::append_header(reads.rewritten_, '*', reads.words_.size());
  for (const std::string_view word : reads.words_) resp::append_bulk(reads.rewritten_, word);
  resp::find_words(reads.rewritten_.view(), reads.words_);
  const resp::Command rewritten{reads.rewritten_.view(), reads.words_};
  Split::send_cut(
      {request.context, request.session, request.spec, rewritten, request.keys, reads.targets_, no_shard, mode_},
      *this);
  reads.rewritten_.release();
}

void CopyRead::on_reply(uint32_t tag, std::string_view frame) {
  in_flight_ = false;
  if (call_ == nullptr || state_ == State::failed) return recycle_if_done();
  if (tag == read_tag) return take_reply(frame);
  // No copy's name is ever used again, so one that exists now existed when it was read.
  if (frame != ":1\r\n") return give_up(resp::Value(frame).is_error());
  const Buffer reply = std::move(doubtful_);
  offer(State::answered, reply.view());
}

void CopyRead::take_reply(std::string_view frame) {
  const resp::Value reply(frame);
  if (sources_.empty() || reply.is_error("WRONGTYPE")) return offer(State::answered, frame);
  // Which of its parts failed an MGET is not known here, and a shard that is down is avoided anyway.
  if (reply.is_error()) return reply.is_error("ERR") || keys_.only == 0 ? offer(State::failed, {}) : give_up(true);
  if (spec_->name == "mget") {
    std::string_view rest = reply.body();
    uint32_t next = 0;
    for (const Source& source : sources_) {
      for (; next < source.key; ++next) resp::Value::take(rest);
      if (!resp::Value(rest).is_nil()) continue;
      context_->hot->copies().lost(*source.lease, source.shard, false);
      return offer(State::failed, {});
    }
  } else if (!shows_a_value(frame)) {
    doubtful_.append(frame);
    in_flight_ = true;
    net::Outbox& out = copy_lane().start(this, exists_tag);
    out.append("*2\r\n$6\r\nEXISTS\r\n");
    return resp::append_bulk(out, sources_[0].lease->name);
  }
  offer(State::answered, frame);
}

void CopyRead::give_up(bool shard_at_fault) {
  for (const Source& source : sources_) context_->hot->copies().lost(*source.lease, source.shard, shard_at_fault);
  offer(State::failed, {});
}

/// This object may be gone afterwards.
void CopyRead::offer(State state, std::string_view reply) {
  unlink();
  state_ = state;
  Call& call = *call_;
  if (&call != call.session->calls.front().get() || !stands()) return call.session->offer(call, reply);
  detach();
  call.session->finish(call, reply);
}

bool CopyRead::stands() const {
  const hot::Copies& copies = context_->hot->copies();
  return state_ == State::answered && std::all_of(sources_.begin(), sources_.end(), [&](const Source& source) {
           return copies.is_current(*source.lease);
         });
}

bool CopyRead::confirm(Call& call) {
  CopyRead& self = *call.copy_read;
  if (self.state_ == State::asked) return false;
  if (self.stands()) {
    self.detach();
    return true;
  }
  Session& session = *call.session;
  // Going again with a read of other keys as well could overtake one in between, which may yet have to go again too.
  const KeySet keys = self.keys_;
  bool all = keys.only == 0;
  for (size_t i = 0; i < session.calls.size() && !all; ++i) {
    const CopyRead* read = session.calls[i]->copy_read;
    all = read != nullptr && read->keys_.only == 0 && read->keys_.meets(keys);
  }
  for (size_t i = 0; i < session.calls.size(); ++i) {
    CopyRead* read = session.calls[i]->copy_read;
    if (read != nullptr && (all || read->keys_.meets(keys))) read->redo();
  }
  return false;
}

void CopyRead::redo() {
  std::vector<std::string_view> words;
  resp::find_words(frame_.view(), words);
  const resp::Command command{frame_.view(), words};
  command::Positions keys;
  command::find_keys(spec_->keys, command, keys);
  std::vector<uint32_t> owners;
  const uint32_t shard = locate(context_->pools.topology(), command, keys, owners);
  call_->session->redone_at = call_->position = ++context_->last_position;
  send_plainly({*context_, *call_->session, *spec_, command, keys, owners, shard, mode_}, *call_);
  detach();
}

void CopyRead::detach() {
  unlink();
  --call_->session->copy_reads;
  std::exchange(call_, nullptr)->copy_read = nullptr;
  recycle_if_done();
}

void CopyRead::recycle_if_done() {
  if (in_flight_ || call_ != nullptr) return;
  sources_.clear();
  frame_.release();
  doubtful_.release();
  context_->copy_reads->spare_.give(std::unique_ptr<CopyRead>(this));
}

CopyReads::CopyReads(Context& context)
    : context_(context),
      patience_(std::min(most_patience, context.config.timeout / 2)),
      spare_(4096),
      timer_(context.loop, [this] { check_slow(); }) {}

void CopyReads::check_slow() {
  while (!asked_.empty()) {
    const net::Time left = asked_.front().asked_at_ + patience_ - context_.loop.now();
    if (left.count() > 0) return timer_.start(left);
    asked_.front().give_up(true);
  }
}

}  // namespace treering::route
