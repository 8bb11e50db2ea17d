#include "reshard/transfer/mark.h"

#include "base/text.h"
#include "reshard/transfer/pass.h"
#include "reshard/transfer/run_in_database.lua.h"
#include "reshard/transfer/set_mark.lua.h"

namespace treering::reshard {

std::string mark_command(const topology::Topology& topology, unsigned reserved_db, uint64_t epoch, Marking marking) {
  constexpr std::array words{"raise", "loss", "claim", "others", "restore"};
  return resp::command("EVAL", lua::set_mark, 0, reserved_db, shard::mark_key, topology.record().ring_id, epoch,
                       topology.fingerprint(), topology::describe(topology.shards()),
                       words.at(static_cast<size_t>(marking)), random_hex(8));
}

std::string in_reserved_db(unsigned reserved_db, std::vector<std::string_view> words) {
  const std::string db = std::to_string(reserved_db);
  words.insert(words.begin(), {"EVAL", lua::run_in_database, "0", db});
  return resp::bulks(words);
}

Task<std::vector<UnconfirmedKey>> unconfirmed_keys_on(shard::Pool& source) {
  const std::string name = std::string(shard::mark_key) + ":doubts";
  const std::string list = in_reserved_db(source.settings().reserved_db, {"SMEMBERS", name});
  const shard::Answer members = co_await shard::ask(source.lane(), list);
  std::vector<UnconfirmedKey> keys;
  for (const resp::Value member : expect(members, source).elements()) {
    const std::string_view text = member.text();
    const size_t space = text.find(' ');
    keys.push_back(
        {static_cast<unsigned>(parse_integer(text.substr(0, space)).value_or(0)), std::string(text.substr(space + 1))});
  }
  co_return keys;
}

}  // namespace treering::reshard
