#include "reshard/scanner.h"

#include "base/text.h"

namespace treering::reshard {

std::vector<std::pair<unsigned, uint64_t>> databases_in(std::string_view info, unsigned reserved_db) {
  std::vector<std::pair<unsigned, uint64_t>> databases;
  for (const std::string_view line : split(info, "\r\n")) {
    if (!line.starts_with("db")) continue;
    const std::vector<std::string_view> words = split(line.substr(2), ":=,");
    const std::optional<int64_t> db = words.size() > 2 && words[1] == "keys" ? parse_integer(words[0]) : std::nullopt;
    if (db && *db != reserved_db) databases.emplace_back(*db, parse_integer(words[2]).value_or(0));
  }
  return databases;
}

Task<bool> Scanner::next() {
  // A page holds up the shard for about a microsecond a key, and less for one that it need not send.
  const int keys_per_page = pattern_ == "*" ? 400 : 1000;
  if (!std::exchange(under_way_, false)) {
    const shard::Answer info = co_await shard::ask(pool_.lane(), resp::command("INFO", "keyspace"));
    databases_ = databases_in(expect(info, pool_).text(), pool_.settings().reserved_db);
    cursor_ = "0";
    run_id_ = pool_.lane().identity().run_id;
  }
  if (cursor_ == "0") {
    if (databases_.empty()) co_return false;
    db_ = databases_.back().first;
    databases_.pop_back();
  }
  shard::Lane& lane = pool_.lane({.db = db_});
  page_ = co_await shard::ask(lane, resp::command("SCAN", cursor_, "MATCH", pattern_, "COUNT", keys_per_page));
  const resp::Value page = expect(page_, pool_);
  if (lane.identity().run_id != run_id_) throw Obstacle(pool_.shard().label() + " has restarted");
  cursor_ = page[0].text();
  keys_.clear();
  for (std::string_view rest = resp::Value(page.body().substr(page[0].frame().size())).body(); !rest.empty();) {
    keys_.push_back(resp::Value::take(rest).text());
  }
  under_way_ = true;
  co_return true;
}

}  // namespace treering::reshard
