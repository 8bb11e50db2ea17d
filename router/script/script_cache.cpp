#include "script/script_cache.h"

#include <openssl/evp.h>

#include <array>

#include "base/text.h"
#include "resp/writer.h"

namespace treering::script {
namespace {

std::string sha1_hex(std::string_view bytes) {
  std::array<unsigned char, 20> digest{};
  EVP_Digest(bytes.data(), bytes.size(), digest.data(), nullptr, EVP_sha1(), nullptr);
  std::string hex;
  for (const unsigned char byte : digest) hex += {"0123456789abcdef"[byte >> 4], "0123456789abcdef"[byte & 15]};
  return hex;
}

}  // namespace

std::shared_ptr<const ScriptCache::Source> ScriptCache::touch(const std::string& sha) {
  const auto found = by_sha_.find(sha);
  if (found == by_sha_.end()) return nullptr;
  scripts_.splice(scripts_.begin(), scripts_, found->second);
  return found->second->source;
}

void ScriptCache::remember(std::string_view body) {
  if (body.size() > most_bytes / 2) return;
  const std::string sha = sha1_hex(body);
  const std::lock_guard lock(mutex_);
  if (touch(sha)) return;
  scripts_.push_front({sha, std::make_shared<Source>(Source{++tokens_, {resp::command("SCRIPT", "LOAD", body)}})});
  by_sha_.emplace(scripts_.front().sha, scripts_.begin());
  bytes_ += scripts_.front().source->commands[0].size();
  while (scripts_.size() > most_scripts || bytes_ > most_bytes) {
    bytes_ -= scripts_.back().source->commands[0].size();
    by_sha_.erase(scripts_.back().sha);
    scripts_.pop_back();
  }
}

std::shared_ptr<const ScriptCache::Source> ScriptCache::script(std::string_view sha) {
  if (sha.size() != 40) return nullptr;
  const std::string name = lower(sha);
  const std::lock_guard lock(mutex_);
  return touch(name);
}

std::vector<std::string> ScriptCache::script_loads() const {
  const std::lock_guard lock(mutex_);
  std::vector<std::string> commands;
  for (const Script& script : scripts_) commands.push_back(script.source->commands[0]);
  return commands;
}

void ScriptCache::forget_scripts() {
  const std::lock_guard lock(mutex_);
  by_sha_.clear();
  scripts_.clear();
  bytes_ = 0;
}

std::shared_ptr<const ScriptCache::Source> ScriptCache::libraries() const {
  const std::lock_guard lock(mutex_);
  return libraries_;
}

void ScriptCache::set_libraries(const std::vector<std::string_view>& codes) {
  auto source = std::make_shared<Source>();
  size_t bytes = 0;
  for (const std::string_view code : codes) {
    bytes += code.size();
    // No REPLACE: a library that the shard has may be newer, from another router.
    if (bytes <= most_bytes) source->commands.push_back(resp::command("FUNCTION", "LOAD", code));
  }
  const std::lock_guard lock(mutex_);
  source->token = ++tokens_;
  libraries_ = std::move(source);
}

}  // namespace treering::script
