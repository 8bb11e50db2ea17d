#include "lock/line.h"

#include <algorithm>
#include <utility>

namespace treering::lock {
namespace {

bool clash(Use one, Use other) {
  return one != Use::none && other != Use::none && (one == Use::writes || other == Use::writes);
}

Use strongest_use(const Scope& scope) {
  Use use = scope.every_key;
  for (const KeyUse& key : scope.keys) use = std::max(use, key.use);
  return use;
}

}  // namespace

Line::Place::Place(Line& line, Kind kind, const Scope& scope, std::function<void()> on_advance)
    : line_(line), kind_(kind), scope_(scope), on_advance_(std::move(on_advance)), number_(++line.numbers_) {
  line_.for_each_conflict(*this, [this](const Place& earlier) { ++ahead_.at(static_cast<size_t>(earlier.kind_)); });
  Side& side = line_.side(kind_);
  side.all[number_] = this;
  if (scope_.every_key != Use::none) side.on_every_key[number_] = this;
  for (const KeyUse& key : scope_.keys) side.by_key[{key.hash, number_}] = {this, key.use};
}

Line::Place::~Place() {
  Side& side = line_.side(kind_);
  side.all.erase(number_);
  side.on_every_key.erase(number_);
  for (const KeyUse& key : scope_.keys) side.by_key.erase({key.hash, number_});
  line_.for_each_conflict(*this, [this](Place& other) {
    if (other.number_ > number_ && --other.ahead_.at(static_cast<size_t>(kind_)) == 0) other.on_advance_();
  });
}

void Line::for_each_conflict(Place& place, const std::function<void(Place&)>& visit) {
  const uint64_t round = ++visits_;
  const auto meet = [&](Place& other) {
    if (std::exchange(other.visited_, round) != round) visit(other);
  };
  const Scope& scope = place.scope_;
  const Use strongest = strongest_use(scope);
  for (const Kind kind : {Kind::lock, Kind::pass, Kind::bystander}) {
    if (kind != Kind::lock && place.kind_ != Kind::lock) continue;
    const Side& others = side(kind);
    for (const auto& [number, other] : others.on_every_key) {
      if (clash(strongest, other->scope_.every_key)) meet(*other);
    }
    for (const KeyUse& key : scope.keys) {
      for (auto at = others.by_key.lower_bound({key.hash, 0}); at != others.by_key.end() && at->first.first == key.hash;
           ++at) {
        if (clash(key.use, at->second.second)) meet(*at->second.first);
      }
    }
    if (scope.every_key == Use::none) continue;
    for (const auto& [number, other] : others.all) {
      if (clash(scope.every_key, strongest_use(other->scope_))) meet(*other);
    }
  }
}

bool Line::is_locked(uint64_t hash, Use use) const {
  const Side& locks = sides_.front();
  for (auto at = locks.by_key.lower_bound({hash, 0}); at != locks.by_key.end() && at->first.first == hash; ++at) {
    if (clash(use, at->second.second)) return true;
  }
  return std::ranges::any_of(locks.on_every_key,
                             [use](const auto& each) { return clash(use, each.second->scope_.every_key); });
}

bool Line::is_locked(const Scope& scope) const {
  const auto clashes = [&](const auto& each) { return clash(scope.every_key, strongest_use(each.second->scope_)); };
  return (scope.every_key != Use::none && std::ranges::any_of(sides_.front().all, clashes)) ||
         std::ranges::any_of(scope.keys, [this](const KeyUse& key) { return is_locked(key.hash, key.use); });
}

}  // namespace treering::lock
