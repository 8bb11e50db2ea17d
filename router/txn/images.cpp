#include "txn/images.h"

#include <fmt/core.h>

#include <chrono>

#include "base/text.h"

namespace treering::txn {
namespace {

bool has_expiretime(const shard::Shard& shard) {
  return !shard::is_older(shard.software().redis_version, "7.0.0");
}

}  // namespace

std::array<std::string, 2> image_commands(const shard::Shard& shard, std::string_view key) {
  return {resp::command("DUMP", key), resp::command(has_expiretime(shard) ? "PEXPIRETIME" : "PTTL", key)};
}

Image image_from(const shard::Shard& shard, resp::Value dump, resp::Value expiry) {
  int64_t time = expiry.integer().value_or(-1);
  if (dump.is_nil() || time == -2) return {};
  const auto now = std::chrono::system_clock::now().time_since_epoch() + shard.clock_lead.load();
  if (time >= 0 && !has_expiretime(shard)) time += std::chrono::duration_cast<std::chrono::milliseconds>(now).count();
  return {std::string(dump.text()), std::max<int64_t>(time, 0), &shard};
}

std::string restore_command(std::string_view key, const Image& image) {
  if (!image.exists()) return resp::command("UNLINK", key);
  return resp::command("RESTORE", key, image.expires_at, image.dump, "REPLACE", "ABSTTL");
}

std::string Images::charge(size_t bytes, std::string_view key) const {
  if (bytes_ + bytes <= most_bytes_) return {};
  return resp::error(fmt::format(
      "ERR with \"{}\", more than {} bytes would be copied between shards, which is limits.gather_size; give "
      "the keys one hash tag, or list their prefix under colocate",
      readable(key, 128), most_bytes_));
}

Task<std::string> Images::read(std::span<const Wanted> keys) {
  // Estimates first, since dumping a huge key would stall its shard.
  shard::Batch sizes(draft_.exec.loop());
  for (const Wanted& wanted : keys)
    sizes.send(draft_.lane_for(wanted.shard, wanted.db), resp::command("MEMORY", "USAGE", wanted.key));
  co_await sizes.all();
  size_t estimate = 0;
  for (size_t i = 0; i < keys.size(); ++i) {
    if (sizes[i].failed()) co_return sizes[i].frame;
    estimate += sizes[i].value().integer().value_or(0);
    if (std::string error = charge(estimate, keys[i].key); !error.empty()) co_return error;
  }
  shard::Batch dumps(draft_.exec.loop(), draft_.exec.call);
  for (const Wanted& wanted : keys) {
    for (const std::string& command : image_commands(draft_.pools[wanted.shard]->shard(), wanted.key))
      dumps.send(draft_.lane_for(wanted.shard, wanted.db), command);
  }
  co_await dumps.all();
  if (const shard::Answer* error = dumps.first_error()) co_return error->frame;
  for (size_t i = 0; i < keys.size(); ++i) {
    Image& image = *keys[i].image;
    image = image_from(draft_.pools[keys[i].shard]->shard(), dumps[2 * i].value(), dumps[2 * i + 1].value());
    if (std::string error = charge(image.dump.size(), keys[i].key); !error.empty()) co_return error;
    bytes_ += image.dump.size();
  }
  co_return std::string();
}

Task<std::string> Images::write(Step& step, Wanted key) {
  constexpr char module_type = 7;  // a dump's first byte
  const Image& image = *key.image;
  step.effects.push_back({key.shard, key.db, restore_command(key.key, image)});
  const shard::Shard& shard = draft_.pools[key.shard]->shard();
  if (!image.exists() || image.writer == &shard) co_return std::string();
  const shard::Software software = shard.software();
  if (!software.version.empty() && software == image.writer->software() && !image.dump.starts_with(module_type))
    co_return std::string();
  // It expires after a millisecond.
  const std::string trial = resp::command("RESTORE", std::string(own_prefix) + "trial", 1, image.dump, "REPLACE");
  const shard::Answer answer = co_await shard::ask(draft_.lane_for(key.shard, draft_.exec.reserved_db()), trial);
  if (answer.failed() || !answer.value().is_error("ERR")) co_return answer.is_error() ? answer.frame : std::string();
  co_return shard.error(fmt::format("cannot read the value of \"{}\" from shard {}, which may run a newer Redis: {}",
                                    readable(key.key, 128), image.writer->name(), answer.value().text()));
}

}  // namespace treering::txn
