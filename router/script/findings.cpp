#include "script/findings.h"

#include "base/log.h"
#include "base/text.h"
#include "script/cure.h"

namespace treering::script {
namespace {

constexpr size_t longest_sample = 256;

void log_finding(const Findings::Entry& entry) {
  const std::string script = readable(entry.script);
  const std::string key = readable(entry.key, 128);
  const std::string cure =
      entry.cure.empty() ? "give its keys one hash tag" : "keep its keys together with " + entry.cure;
  if (entry.kind == Findings::Kind::on_copies) {
    log::warn(
        "script {} has keys on several shards, such as \"{}\", so it runs on copies, which takes longer the more "
        "they hold; {}",
        script, key, cure);
  } else if (entry.kind == Findings::Kind::off_owner) {
    log::warn("script {} uses key \"{}\" on a shard that does not own it, where other commands cannot see it; {}",
              script, key, cure);
  } else if (entry.key.empty()) {
    log::warn("script {} was refused a command that reaches beyond its own keys", script);
  } else {
    log::warn("script {} was refused key \"{}\", which it does not declare; {}", script, key, cure);
  }
}

}  // namespace

void Findings::note(Kind kind, std::string_view script, std::string_view sample,
                    std::span<const std::string_view> keys) {
  script = script.substr(0, longest_sample);
  // No prefix helps a command on the whole keyspace.
  if (kind == Kind::strayed && sample.empty()) keys = {};
  const std::lock_guard lock(mutex_);
  Tally& tally = tallies_.at(static_cast<size_t>(kind));
  ++tally.runs;
  if (const auto found = tally.by_script.find(script); found != tally.by_script.end()) {
    ++found->second.runs;
  } else if (tally.by_script.size() < most_scripts) {
    Entry entry{kind,
                std::string(script),
                std::string(sample.substr(0, longest_sample)),
                curing_prefixes(keys),
                curing_line(keys),
                1};
    log_finding(entry);
    tally.by_script.emplace(script, std::move(entry));
  }
}

bool Findings::has(Kind kind, std::string_view script) const {
  const std::lock_guard lock(mutex_);
  return tallies_.at(static_cast<size_t>(kind)).by_script.contains(script.substr(0, longest_sample));
}

Findings::Summary Findings::summary() const {
  const std::lock_guard lock(mutex_);
  Summary summary;
  for (size_t kind = 0; kind < tallies_.size(); ++kind) {
    summary.runs[kind] = tallies_[kind].runs;
    for (const auto& [script, entry] : tallies_[kind].by_script) summary.entries.push_back(entry);
  }
  return summary;
}

}  // namespace treering::script
