#include "lock/board.h"

#include "lock/drain.h"

namespace treering::lock {

Board::Held::Held(Board& board, std::shared_ptr<const Lock> of, Latch latch)
    : lock(std::move(of)),
      has_room(std::move(latch)),
      place(board.line, Line::Kind::lock, lock->scope, [this, &board] { board.advance(*this); }) {}

void Board::add(const std::shared_ptr<const Lock>& lock, Latch has_room) {
  const auto [at, is_new] = held_.try_emplace(lock->id);
  if (!is_new) return;
  at->second = std::make_unique<Held>(*this, lock, std::move(has_room));
  ++locks_;
  advance(*at->second);
}

/// The commands of the passes that were ahead have their calls by now.
void Board::advance(Held& held) {
  if (held.has_room && !held.place.is_behind(Line::Kind::pass))
    drain_.await(shard_, held.lock, std::exchange(held.has_room, {}));
  if (const auto own = requests_.find(held.lock->id); own != requests_.end()) own->second->changed.notify();
}

void Board::remove(const std::string& id) {
  if (const auto own = requests_.find(id); own != requests_.end()) {
    own->second->is_void = true;
    own->second->changed.notify();
  }
  if (!held_.extract(id).empty()) --locks_;
}

void Board::take_ack(std::string_view id, const std::string& router) {
  const auto own = requests_.find(id);
  if (own == requests_.end()) return;
  own->second->ready.insert(router);
  own->second->changed.notify();
}

/// If the router enters again, it reads the locks that came before this notice.
void Board::excuse(const std::string& router) {
  for (const auto& [id, request] : requests_) {
    if (has(id)) take_ack(id, router);
  }
}

void Board::take(const Membership& membership) {
  membership_ = membership;
  is_in_touch_ = !membership.entry.empty();
}

void Board::lose_touch() {
  if (std::exchange(is_in_touch_, false)) last_call_in_touch_ = drain_.last_call();
  for (const auto& [id, request] : requests_) {
    request->is_void = true;
    request->changed.notify();
  }
}

void Board::bar_unguarded_calls() {
  const auto bar = std::make_shared<const bool>();
  bar_ = bar;
  const Latch kept([bar] {});
  for (const auto& [id, held] : held_) drain_.await(shard_, held->lock, kept);
  drain_.look_now();
  drain_.await_old_calls(shard_, last_call_in_touch_, kept);
}

void Board::close() {
  lose_touch();
  while (!held_.empty()) remove(std::string(held_.begin()->first));
}

}  // namespace treering::lock
