#include "exec/fanout.h"

#include "ring/members.h"

namespace treering::exec {
namespace {

/// The words from `first` to `last` with their headers, as the client sent them.
std::string_view raw_words(const resp::Command& command, size_t first, size_t last) {
  const char* start = first == 0 ? &command.frame[command.frame.find('$')] : command[first - 1].end() + 2;
  return {start, command[last].end() + 2};
}

}  // namespace

void Fanout::assign_parts(std::span<const uint32_t> owners, size_t shard_count) {
  std::array<uint16_t, 2 * ring::max_members> part_after;  // one more than each shard's part; 0 for none yet
  std::fill_n(part_after.begin(), shard_count, 0);
  for (const uint32_t shard : owners) {
    if (part_after[shard] == 0) {
      parts_.emplace_back().shard = shard;
      part_after[shard] = static_cast<uint16_t>(parts_.size());
    }
    part_of_key_.push_back(static_cast<uint16_t>(part_after[shard] - 1));
    ++parts_[part_of_key_.back()].keys;
  }
}

void Fanout::cut_by_keys(const Request& request) {
  const resp::Command& command = request.command;
  const bool streams = request.spec.keys.kind == command::KeySpec::Kind::streams;
  const size_t step = request.spec.keys.step;
  assign_parts(request.plan.owners, 2 * request.pools.size());  // the second half is for copies

  const std::span<const uint32_t> keys = request.plan.keys;
  for (Part& part : parts_) {
    part.command.room(2 * command.frame.size() / parts_.size());
    resp::append_header(part.command, '*', keys[0] + part.keys * (streams ? 2 : step));
    part.command.append(raw_words(command, 0, keys[0] - 1));
  }
  for (size_t i = 0; i < keys.size(); ++i) {
    parts_[part_of_key_[i]].command.append(raw_words(command, keys[i], keys[i] + step - 1));
  }
  for (size_t i = 0; streams && i < keys.size(); ++i) {
    parts_[part_of_key_[i]].command.append(raw_words(command, keys[i] + keys.size(), keys[i] + keys.size()));
    streams_.emplace_back(command[keys[i]]);
  }
}

void Fanout::cut(const Request& request) {
  merge_ = request.spec.merge;
  protocol_ = request.protocol();
  if (request.plan.where == Plan::Where::split) return cut_by_keys(request);
  for (uint32_t shard = 0; shard < request.pools.size(); ++shard) {
    Part& part = parts_.emplace_back();
    part.shard = shard;
    part.command.append(request.command.frame);
  }
}

void Fanout::merge(Buffer& out) {
  int64_t total = 0;
  size_t bytes = 0;
  for (Part& part : parts_) {
    const resp::Value reply(part.reply.view());
    if (reply.is_error()) return out.append(reply.frame());
    total += merge_ == Merge::sum ? reply.integer().value_or(0) : static_cast<int64_t>(reply.size());
    part.unmerged = reply.body();
    bytes += part.reply.size();
  }
  out.room(bytes);
  switch (merge_) {
    case Merge::none:
    case Merge::first:
      return out.append(parts_.front().reply.view());
    case Merge::sum:
      return resp::append_header(out, ':', total);
    case Merge::join:
      resp::append_header(out, '*', total);
      for (const Part& part : parts_) out.append(part.unmerged);
      return;
    case Merge::by_key:
      resp::append_header(out, '*', total);
      for (const uint16_t part : part_of_key_) out.append(resp::Value::take(parts_[part].unmerged).frame());
      return;
    case Merge::by_stream:
      return merge_streams(out);
  }
}

/// A shard leaves out the streams that have nothing new, and keeps the order of the others.
void Fanout::merge_streams(Buffer& out) {
  const bool map = protocol_ == resp::Protocol::resp3;
  Buffer found;
  size_t count = 0;
  for (size_t i = 0; i < streams_.size(); ++i) {
    std::string_view& unmerged = parts_[part_of_key_[i]].unmerged;
    std::string_view rest = unmerged;
    const resp::Value first = resp::Value::take(rest);
    if (unmerged.empty() || (map ? first : first[0]).text() != streams_[i]) continue;
    found.append(first.frame());
    if (map) found.append(resp::Value::take(rest).frame());
    unmerged = rest;
    ++count;
  }
  if (count == 0) return out.append(resp::nil_array(protocol_));
  resp::append_header(out, map ? '%' : '*', count);
  out.append(found.view());
}

void Fanout::clear() {
  constexpr size_t most_kept = 1024;
  if (part_of_key_.size() > most_kept) *this = {};
  parts_.clear();
  part_of_key_.clear();
  streams_.clear();
}

}  // namespace treering::exec
