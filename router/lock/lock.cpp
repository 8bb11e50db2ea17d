#include "lock/lock.h"

#include <algorithm>

#include "resp/reply_framer.h"
#include "resp/writer.h"

namespace treering::lock {
namespace {

constexpr size_t most_named_keys = 10'000;
constexpr size_t bytes_per_key = 17;

void append_number(std::string& out, uint64_t number) {
  for (unsigned shift = 0; shift < 64; shift += 8) out += static_cast<char>(number >> shift);
}

uint64_t number_at(std::string_view bytes) {
  uint64_t number = 0;
  for (unsigned i = 0; i < 8; ++i) number |= uint64_t{static_cast<uint8_t>(bytes[i])} << (8 * i);
  return number;
}

char letter_of(Use use) {
  return use == Use::none ? '-' : use == Use::reads ? 'r' : 'w';
}

Use use_of(char letter) {
  return letter == '-' ? Use::none : letter == 'r' ? Use::reads : Use::writes;
}

}  // namespace

std::string intent_key(std::string_view id) {
  return std::string("__treering__:intent:").append(id);
}

std::string channel_of(std::string_view router) {
  return std::string("__treering__:router:").append(router);
}

void Scope::tidy() {
  std::ranges::sort(
      keys, [](const KeyUse& a, const KeyUse& b) { return a.hash != b.hash ? a.hash < b.hash : a.use > b.use; });
  const auto is_same_key = [](const KeyUse& a, const KeyUse& b) { return a.hash == b.hash; };
  keys.erase(std::unique(keys.begin(), keys.end(), is_same_key), keys.end());
  if (keys.size() <= most_named_keys) return;
  every_key = std::max(every_key, std::ranges::max(keys, {}, &KeyUse::use).use);
  keys = std::vector<KeyUse>();
}

std::string Lock::notice() const {
  std::string keys(1, letter_of(scope.every_key));
  for (const KeyUse& key : scope.keys) {
    keys += letter_of(key.use);
    append_number(keys, key.hash);
    append_number(keys, key.place);
  }
  return resp::command(message::lock, id, owner, first, keys);
}

std::optional<Lock> Lock::from(resp::Value notice) {
  const std::vector<resp::Value> words = notice.elements();
  if (words.size() < 5 || words[0].text() != message::lock) return std::nullopt;
  std::string_view keys = words[4].text();
  if (keys.size() % bytes_per_key != 1) return std::nullopt;
  Lock lock{std::string(words[1].text()), std::string(words[2].text()), std::string(words[3].text()), {}};
  lock.scope.every_key = use_of(keys[0]);
  for (keys.remove_prefix(1); !keys.empty(); keys.remove_prefix(bytes_per_key))
    lock.scope.keys.push_back({number_at(keys.substr(1)), number_at(keys.substr(9)), use_of(keys[0])});
  return lock;
}

std::string free_notice(std::string_view id) {
  return resp::command(message::free, id);
}

resp::Value read_array(std::string_view bytes) {
  size_t length = 0;
  const bool is_whole = bytes.starts_with('*') && resp::ReplyFramer().next(bytes, length) == resp::Status::complete;
  return is_whole ? resp::Value(bytes.substr(0, length)) : resp::Value();
}

}  // namespace treering::lock
