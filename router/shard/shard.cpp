#include "shard/shard.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"

namespace treering::shard {
namespace {

constexpr net::Time time_to_settle{1000};

}  // namespace

Shard::Shard(std::string name, net::Address address, std::string kind)
    : name_(std::move(name)),
      kind_(std::move(kind)),
      can_move_(address == net::Address()),
      address_(std::move(address)) {}

std::string Shard::label() const {
  return fmt::format("{} {} ({})", kind_, name_, has_address() ? address().text() : "no address yet");
}

void Shard::move_to(const net::Address& address) {
  log::info("the primary of shard {} is at {}", name_, address.text());
  address_.set(address);
  const std::lock_guard lock(mutex_);
  for (const auto& action : on_move_) action();
}

void Shard::on_move(std::function<void()> action) {
  const std::lock_guard lock(mutex_);
  on_move_.push_back(std::move(action));
}

bool Shard::is_settled(net::Time now) const {
  return !is_down() && now >= settled_at_.load(std::memory_order_relaxed);
}

void Shard::mark_down(std::string_view why) {
  if (!down_.exchange(true)) log::warn("{} {}", label(), why);
}

void Shard::mark_up(std::string_view version) {
  if (is_down()) settled_at_ = net::Loop::clock() + time_to_settle;
  if (down_.exchange(false)) log::info("{} is up", label());
  const std::lock_guard lock(mutex_);
  version_ = version;
}

std::string Shard::version() const {
  const std::lock_guard lock(mutex_);
  return version_;
}

std::string Shard::release() const {
  const std::string whole = version();
  return whole.substr(0, whole.rfind('.'));
}

void Shard::warn_once(std::string_view loss, std::string_view cause) {
  const std::lock_guard lock(mutex_);
  if (losses_.emplace(loss).second) log::warn("{}: {}, since it answers: {}", label(), loss, cause);
}

void Shard::abandon(Identity identity) {
  const std::lock_guard lock(mutex_);
  abandoned_.push_back({last_abandoned_ + 1, std::move(identity)});
  ++last_abandoned_;
}

std::vector<Shard::Abandoned> Shard::abandoned_after(uint64_t serial) const {
  const std::lock_guard lock(mutex_);
  const auto later = [serial](const Abandoned& each) { return each.serial > serial; };
  return {std::find_if(abandoned_.begin(), abandoned_.end(), later), abandoned_.end()};
}

void Shard::forget_abandoned(uint64_t serial) {
  const std::lock_guard lock(mutex_);
  std::erase_if(abandoned_, [serial](const Abandoned& each) { return each.serial == serial; });
}

bool is_older(std::string_view version, std::string_view other) {
  const auto number = [](std::string_view part) { return parse_integer(part).value_or(0); };
  return std::ranges::lexicographical_compare(split(version, "."), split(other, "."), {}, number, number);
}

}  // namespace treering::shard
