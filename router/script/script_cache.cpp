#include "script/script_cache.h"

#include "base/text.h"
#include "resp/writer.h"
#include "script/hex.h"

namespace treering::script {

std::shared_ptr<const Script> ScriptCache::touch(const std::string& sha) {
  const auto found = by_sha_.find(sha);
  if (found == by_sha_.end()) return nullptr;
  scripts_.splice(scripts_.begin(), scripts_, found->second);
  return *found->second;
}

std::shared_ptr<const Script> ScriptCache::remember(std::string_view body) {
  const std::string sha = sha1_hex(body);
  if (auto known = script(sha)) return known;
  auto made = std::make_shared<const Script>(body, sha, new_token());
  const std::lock_guard lock(mutex_);
  if (auto known = touch(sha)) return known;
  scripts_.push_front(made);
  by_sha_.emplace(made->sha, scripts_.begin());
  bytes_ += body.size();
  // The newest stays whatever its size, since it cannot be guarded without its body.
  while (scripts_.size() > most_scripts || (bytes_ > most_bytes && scripts_.size() > 1)) {
    bytes_ -= scripts_.back()->body.size();
    by_sha_.erase(scripts_.back()->sha);
    scripts_.pop_back();
    ++generation_;
  }
  return made;
}

std::shared_ptr<const Script> ScriptCache::script(std::string_view sha) {
  if (sha.size() != 40) return nullptr;
  const std::string name = lower(sha);
  const std::lock_guard lock(mutex_);
  return touch(name);
}

std::shared_ptr<const Script::Guarded> ScriptCache::guarded(const Script& script, std::string_view hash) {
  constexpr uint64_t many = 200;
  std::unique_lock lock(mutex_);
  if (script.guarded_ && script.guarded_->hash == hash) return script.guarded_;
  lock.unlock();
  GuardedText text = guard_script(script.body, hash);
  std::string sha = sha1_hex(text.text());
  auto made = std::make_shared<const Script::Guarded>(
      Script::Guarded{std::move(text), std::string(hash), std::move(sha), new_token(), ++ever_guarded_ > many});
  lock.lock();
  return script.guarded_ = made;
}

std::vector<std::string> ScriptCache::script_loads() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> commands;
  for (const auto& script : scripts_) commands.push_back(resp::command("SCRIPT", "LOAD", script->body));
  return commands;
}

void ScriptCache::forget_scripts() {
  const std::lock_guard lock(mutex_);
  by_sha_.clear();
  scripts_.clear();
  bytes_ = 0;
  ++generation_;
}

std::shared_ptr<const Libraries> ScriptCache::libraries() const {
  const std::lock_guard lock(mutex_);
  return libraries_;
}

void ScriptCache::set_libraries(std::shared_ptr<const Libraries> libraries) {
  const std::lock_guard lock(mutex_);
  if (!libraries_ || libraries_->token < libraries->token) libraries_ = std::move(libraries);
}

}  // namespace treering::script
