#include "reshard/transfer/conflicts.h"

#include "reshard/transfer/describe_value.lua.h"
#include "reshard/transfer/digest.lua.h"
#include "reshard/transfer/drop_duplicate.lua.h"
#include "shard/batch.h"

namespace treering::reshard {
namespace {

/// The reply of describe_value.lua. After an error, the digest is empty.
struct Description {
  static Description decode(resp::Value reply) { return {reply[0].text(), reply[1].integer().value_or(-1)}; }

  std::string_view digest;  ///< empty if the value cannot be compared
  int64_t pttl;
};

/// The reply of drop_duplicate.lua.
enum class DropResult : uint8_t { dropped, kept };

DropResult decode_drop_result(resp::Value reply) {
  return reply.integer() == 1 ? DropResult::dropped : DropResult::kept;
}

/// The EVAL of a script that may call the function of digest.lua.
template <class... Arguments>
std::string digesting_call(std::string_view script, const Arguments&... arguments) {
  return resp::command("EVAL", std::string(lua::digest).append(script), 0, arguments...);
}

}  // namespace

Task<std::vector<Conflict>> drop_duplicates(shard::Pool& source, shard::Pool& destination, unsigned db,
                                            std::vector<Conflict> conflicts) {
  shard::Batch descriptions(source.loop());
  for (const Conflict& conflict : conflicts)
    descriptions.send(destination.lane(), digesting_call(lua::describe_value, db, conflict.key));
  co_await descriptions.all();
  shard::Batch drops(source.loop());
  for (size_t i = 0; i < conflicts.size(); ++i) {
    const Description theirs = Description::decode(descriptions[i].value());
    drops.send(source.lane(), digesting_call(lua::drop_duplicate, source.settings().reserved_db, conflicts[i].kept_as,
                                             theirs.digest, theirs.pttl));
  }
  co_await drops.all();
  std::vector<Conflict> rest;
  for (size_t i = 0; i < conflicts.size(); ++i) {
    if (decode_drop_result(drops[i].value()) == DropResult::kept) rest.push_back(std::move(conflicts[i]));
  }
  co_return rest;
}

}  // namespace treering::reshard
