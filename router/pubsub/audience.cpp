#include "pubsub/audience.h"

#include <algorithm>

#include "base/glob.h"

namespace treering::pubsub {

void Audience::join(Topic kind, const std::string& name) {
  const std::lock_guard lock(mutex_);
  ++counts_[static_cast<size_t>(kind)][name];
}

void Audience::leave(Topic kind, const std::string& name) {
  const std::lock_guard lock(mutex_);
  Counts& of_kind = counts_[static_cast<size_t>(kind)];
  if (--of_kind[name] == 0) of_kind.erase(name);
}

size_t Audience::listeners(Topic kind, std::string_view name) const {
  const std::lock_guard lock(mutex_);
  const auto found = counts(kind).find(name);
  return found == counts(kind).end() ? 0 : found->second;
}

size_t Audience::receivers(Topic kind, std::string_view channel) const {
  size_t total = listeners(kind, channel);
  if (kind != Topic::channel) return total;
  const std::lock_guard lock(mutex_);
  for (const auto& [pattern, count] : counts(Topic::pattern)) total += glob_matches(pattern, channel) ? count : 0;
  return total;
}

std::vector<std::string> Audience::names(Topic kind) const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> out;
  for (const auto& [name, count] : counts(kind)) out.push_back(name);
  return out;
}

size_t Audience::count(Topic kind) const {
  const std::lock_guard lock(mutex_);
  return counts(kind).size();
}

void Audience::note_line(const shard::Shard& shard, const Line& line, std::optional<std::string> run_id) {
  const std::lock_guard lock(mutex_);
  lines_[&shard][&line] = std::move(run_id);
  has_lines_ = true;
}

void Audience::forget_line(const shard::Shard& shard, const Line& line) {
  const std::lock_guard lock(mutex_);
  lines_[&shard].erase(&line);
  if (lines_[&shard].empty()) lines_.erase(&shard);
  has_lines_ = !lines_.empty();
}

bool Audience::is_heard(const shard::Shard& shard, std::string_view run_id) const {
  const std::lock_guard lock(mutex_);
  const auto found = lines_.find(&shard);
  return found == lines_.end() ||
         std::ranges::all_of(found->second, [run_id](const auto& line) { return line.second == run_id; });
}

}  // namespace treering::pubsub
