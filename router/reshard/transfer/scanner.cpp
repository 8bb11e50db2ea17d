#include "reshard/transfer/scanner.h"

namespace treering::reshard {

Task<bool> Scanner::next() {
  // Pages follow each other with no pause, so a client's request waits for one at each step. A page takes the shard
  // about a microsecond a key, also for keys that do not match.
  constexpr int keys_per_page = 200;
  if (!std::exchange(under_way_, false)) {
    const shard::Answer info = co_await shard::ask(pool_.lane(), resp::command("INFO", "keyspace"));
    databases_ = resp::databases_in(expect(info, pool_).text(), pool_.settings().reserved_db);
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
