#include "shard/script_tokens.h"

#include "shard/greeting.h"
#include "shard/shard.h"

namespace treering::shard {

bool ScriptTokens::first_use(uint64_t token) {
  constexpr size_t most_tokens = 20'000;
  if (used_.size() == most_tokens) forget();
  return used_.insert(token).second;
}

void ScriptTokens::on_reply(uint32_t, std::string_view frame) {
  const resp::Value reply(frame);
  if (is_refused_for_now(reply)) forget();
  if (reply.is_error("NOPERM"))
    shard_.warn_once("a script, the functions or the epoch mark may be missing", reply.text());
}

}  // namespace treering::shard
