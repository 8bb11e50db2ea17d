#include "ring/circle.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace treering::ring {

std::vector<double> Circle::shares(size_t members) const {
  constexpr double circumference = 0x1p64;
  std::vector<double> shares(members);
  uint64_t previous = 0;
  for (const Slot& slot : slots_) {
    shares[slot.member] += static_cast<double>(slot.position - previous) / circumference;
    previous = slot.position;
  }
  return shares;
}

std::vector<uint64_t> Circle::points() const {
  std::vector<uint64_t> points;
  for (const Slot& slot : slots_) {
    const uint64_t position = slot.position;
    if (points.empty() || points.back() != position) points.push_back(position);
  }
  return points;
}

Circle::Builder::Builder(size_t points) {
  // CopyBudget for the points that are pushed past the last home, so that a big table is not copied to grow.
  constexpr size_t overflow = 256;
  circle_.homes_ = points + points / 2 + 1;
  circle_.slots_.reserve(circle_.homes_ + overflow);
  circle_.slots_.assign(circle_.homes_, gap);
}

void Circle::Builder::add(uint32_t member, std::span<const uint64_t> positions) {
  constexpr size_t lookahead = 16;
  for (size_t i = 0; i < positions.size(); ++i) {
    if (i + lookahead < positions.size()) __builtin_prefetch(&circle_.slots_[circle_.home(positions[i + lookahead])]);
    insert({positions[i], static_cast<uint16_t>(member)});
  }
}

void Circle::Builder::insert(Slot point) {
  std::vector<Slot>& slots = circle_.slots_;
  for (size_t i = circle_.home(point.position); i < slots.size(); ++i) {
    Slot& slot = slots[i];
    if (slot.member == gap.member) {
      slot = point;
      return;
    }
    if (slot.position == point.position) return;
    if (slot.position > point.position) std::swap(slot, point);
  }
  slots.push_back(point);
}

Circle Circle::Builder::finish() && {
  std::vector<Slot>& slots = circle_.slots_;
  const auto is_point = [](const Slot& slot) { return slot.member != gap.member; };
  const auto first = std::find_if(slots.begin(), slots.end(), is_point);
  if (first == slots.end()) throw std::invalid_argument("a circle needs at least one point");

  Slot next{UINT64_MAX, first->member};
  slots.insert(slots.end(), window, next);
  for (size_t i = slots.size(); i-- > 0;) {
    if (is_point(slots[i])) next = slots[i];
    slots[i] = next;
  }
  return std::move(circle_);
}

}  // namespace treering::ring
