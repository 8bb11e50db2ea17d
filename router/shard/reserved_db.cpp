#include "shard/reserved_db.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"

namespace treering::shard {
namespace {

using Concern = Shard::Concern;

/// The records, the copies of hot keys, and what moves keep.
bool is_routers_key(std::string_view key) {
  const auto has_token_after = [key](std::string_view prefix) {
    constexpr size_t shortest_token = 8;
    if (!key.starts_with(prefix)) return false;
    const std::string_view rest = key.substr(prefix.size());
    return rest.size() >= shortest_token && rest.find_first_not_of("0123456789abcdef:") == std::string_view::npos &&
           rest.find(':') >= shortest_token;
  };
  return key == record_key || key.starts_with(mark_key) || key.starts_with("__treering__:") ||
         has_token_after("copy:") || has_token_after("probe:");
}

}  // namespace

Task<> ReservedDb::tend(Lane& lane, std::string_view info, resp::Value record, bool takes_writes) {
  Shard& shard = lane.pool().shard();
  const unsigned reserved = lane.pool().settings().reserved_db;
  if (run_id_ != lane.identity().run_id) {
    *this = {};
    run_id_ = lane.identity().run_id;
  }
  if (!lane.has_reserved_db()) co_return shard.set_warning(Concern::reserved_db, lacks_reserved_db(reserved));
  co_await find_records_elsewhere(lane, resp::databases_in(info, reserved));
  if (!lane.is_ready()) co_return;

  const Databases all = resp::databases_in(info, UINT32_MAX);
  const auto own = std::ranges::find(all, reserved, &Databases::value_type::first);
  co_await find_users_key(lane, own == all.end() ? 0 : own->second, !record[0].is_nil());
  if (users_key_) {
    co_return shard.set_warning(
        Concern::reserved_db,
        fmt::format(
            "has keys that are not the router's in database {}, such as \"{}\". That is reserved_db, so clients "
            "cannot reach them and moves leave them behind; set reserved_db to a database that is not in use",
            reserved, readable(*users_key_)));
  }
  shard.set_warning(Concern::reserved_db, "");
  if (record[0].is_nil() && !record.is_error() && takes_writes && may_write_ && lane.is_ready())
    co_await write_record(lane);
}

/// Reads a page in each round, for as long as the number of keys is not what it was at the end of the last scan.
Task<> ReservedDb::find_users_key(Lane& lane, uint64_t keys, bool has_record) {
  if (cursor_ == "0" && keys == keys_when_scanned_ && has_record == had_record_) co_return;
  had_record_ = has_record;
  uint64_t known = has_record ? 1 : 0;
  if (keys == known + 1) {
    const Answer mark = co_await ask(lane, resp::command("TYPE", mark_key));
    known += mark.frame == "+hash\r\n" ? 1 : 0;
  }
  if (keys <= known) {
    users_key_.reset();
    cursor_ = "0";
    keys_when_scanned_ = keys;
    co_return;
  }
  const Answer page = co_await ask(lane, resp::command("SCAN", cursor_, "COUNT", 200));
  if (page.is_error()) {
    if (page.failed() || !is_forbidden(page.value())) co_return;
    keys_when_scanned_ = keys;
    co_return lane.pool().shard().warn_once("without SCAN, users' keys in reserved_db go unnoticed",
                                            page.value().text());
  }
  const std::vector<resp::Value> found = page.value()[1].elements();
  const auto users = std::ranges::find_if_not(found, is_routers_key, &resp::Value::text);
  cursor_ = users == found.end() ? page.value()[0].text() : "0";
  if (cursor_ != "0") co_return;
  keys_when_scanned_ = keys;
  users_key_ = users == found.end() ? std::nullopt : std::optional(std::string(users->text().substr(0, 128)));
}

Task<> ReservedDb::find_records_elsewhere(Lane& lane, const Databases& databases) {
  Shard& shard = lane.pool().shard();
  const unsigned reserved = lane.pool().settings().reserved_db;
  std::vector<unsigned> numbers;
  for (const auto& [db, keys] : databases) {
    if (db != 0) numbers.push_back(db);  // it cannot be reserved
  }
  if (numbers == found_clear_) co_return shard.set_warning(Concern::records_elsewhere, "");
  Batch batch(lane.pool().loop());
  const auto select = [&](unsigned db) {
    batch.send(lane, resp::command("SELECT", db));
    lane.expect(Lane::Expect::ok);
  };
  for (const unsigned db : numbers) {
    select(db);
    batch.send(lane, resp::command("EXISTS", record_key, mark_key));
  }
  select(reserved);
  co_await batch.all();
  if (!lane.is_ready()) co_return;
  for (size_t i = 0; i < numbers.size(); ++i) {
    if (batch[2 * i + 1].value().integer().value_or(0) == 0) continue;
    co_return shard.set_warning(
        Concern::records_elsewhere,
        fmt::format("has a router's records in database {0}, but reserved_db is {1} here, so this router does not heed "
                    "them. Set reserved_db = {0} again or, once every router has {1}, remove the keys {2} and {3} from "
                    "database {0}",
                    numbers[i], reserved, record_key, mark_key));
  }
  found_clear_ = numbers;
  shard.set_warning(Concern::records_elsewhere, "");
}

Task<> ReservedDb::write_record(Lane& lane) {
  Shard& shard = lane.pool().shard();
  const Answer answer =
      co_await ask(lane, resp::command("HSET", record_key, lane.pool().settings().ring_key, shard.name()));
  if (answer.failed() || !is_forbidden(answer.value())) co_return;
  may_write_ = false;
  shard.warn_once("without HSET, it cannot be told from another shard", answer.value().text());
}

}  // namespace treering::shard
