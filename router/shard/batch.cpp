#include "shard/batch.h"

#include <algorithm>

namespace treering::shard {

/// Owned by its batch. If that goes first, it frees itself after the last answer.
class Batch::Receiver final : public Waiter {
 public:
  explicit Receiver(Batch& owner) : batch(&owner) {}

  void on_reply(uint32_t tag, std::string_view frame) override { take(tag, frame, Answer::Kind::reply); }
  void on_failure(uint32_t tag, const Failure& failure) override {
    take(tag, failure.reply, failure.sent ? Answer::Kind::lost : Answer::Kind::not_sent);
  }
  bool on_arriving(size_t bytes) override {
    return batch != nullptr && (batch->payer_ == nullptr || batch->payer_->on_arriving(bytes));
  }

  Batch* batch;
  size_t pending = 0;

 private:
  void take(uint32_t tag, std::string_view frame, Answer::Kind kind) {
    --pending;
    if (batch == nullptr) {
      const std::unique_ptr<Receiver> last(pending == 0 ? this : nullptr);
      return;
    }
    batch->answers_[tag] = {std::string(frame), kind};
    if (++batch->answered_ == batch->awaited_) batch->event_.notify();
  }
};

Batch::Batch(net::Loop& loop, Waiter* payer)
    : event_(loop), payer_(payer), receiver_(std::make_unique<Receiver>(*this)) {}

Batch::~Batch() {
  if (receiver_->pending > 0) receiver_.release()->batch = nullptr;
}

size_t Batch::send(Lane& lane, std::string_view frame) {
  const size_t index = send_without_echo(lane, frame);
  if (can_break_framing(frame)) lane.frame_with_echo();
  return index;
}

size_t Batch::send_without_echo(Lane& lane, std::string_view frame) {
  lane.send(frame, receiver_.get(), static_cast<uint32_t>(answers_.size()));
  ++receiver_->pending;
  answers_.emplace_back();
  return answers_.size() - 1;
}

size_t Batch::unblock(Lane& blocked, std::string_view reason) {
  Lane& shared = blocked.pool().lane();
  const bool is_there = shared.shares_server_with(blocked);
  if (is_there) blocked.mark_spent();
  return send(shared, resp::command("CLIENT", "UNBLOCK", is_there ? blocked.identity().id : "0", reason));
}

Task<> Batch::all() {
  awaited_ = answers_.size();
  while (answered_ < awaited_) co_await event_.wait();
}

Task<> Batch::all_within(net::Time limit) {
  awaited_ = answers_.size();
  if (answered_ < awaited_) co_await event_.within(limit).wait();
}

Task<> Batch::any() {
  awaited_ = 1;
  while (answered_ < awaited_) co_await event_.wait();
}

const Answer* Batch::first_error() const {
  const auto found = std::find_if(answers_.begin(), answers_.end(), [](const Answer& each) { return each.is_error(); });
  return found == answers_.end() ? nullptr : &*found;
}

Task<Answer> ask(Lane& lane, std::string frame, Waiter* payer) {
  Batch batch(lane.pool().loop(), payer);
  batch.send(lane, frame);
  co_await batch.all();
  co_return std::move(batch[0]);
}

MultiExec::MultiExec(Batch& batch, Lane& lane) : batch_(batch), lane_(lane) {
  add("*1\r\n$5\r\nMULTI\r\n");
  lane_.expect(Lane::Expect::ok);
}

size_t MultiExec::add(std::string_view frame) {
  needs_echo_ = needs_echo_ || can_break_framing(frame);
  answers_.push_back(batch_.send_without_echo(lane_, frame));
  return answers_.size() - 2;
}

void MultiExec::close() {
  add("*1\r\n$4\r\nEXEC\r\n");
  needs_echo_ ? lane_.frame_with_echo() : lane_.expect(Lane::Expect::end_of_block);
}

const Answer* MultiExec::refusal() {
  for (const size_t index : answers_) {
    if (batch_[index].is_error()) return &batch_[index];
  }
  return nullptr;
}

std::string_view MultiExec::result() {
  Answer& exec = batch_[answers_.back()];
  if (exec.value().is_error("EXECABORT") && refusal() != &exec) exec.frame = resp::discarded(refusal()->value().text());
  return exec.frame;
}

}  // namespace treering::shard
