#pragma once

#include <span>
#include <string>
#include <vector>

#include "base/buffer.h"
#include "session/request.h"

namespace treering::exec {

/// A command cut into one part for each shard, and the way to make one reply of theirs. It sends nothing itself, and
/// keeps its memory from one command to the next.
class Fanout {
 public:
  struct Part {
    uint32_t shard = 0;
    uint32_t keys = 0;
    Buffer command;
    Buffer reply;
    std::string_view unmerged;
  };

  /// For a plan that splits the command, or sends it to every shard.
  void cut(const Request& request);

  std::span<Part> parts() { return parts_; }
  /// Needs every part's reply. Any error among them is the whole reply.
  void merge(Buffer& out);
  void clear();

 private:
  using Merge = command::Merge;

  void cut_by_keys(const Request& request);
  void assign_parts(std::span<const uint32_t> owners, size_t shard_count);
  void merge_streams(Buffer& out);

  Merge merge_ = Merge::first;
  resp::Protocol protocol_ = resp::Protocol::resp2;
  std::vector<Part> parts_;
  std::vector<uint16_t> part_of_key_;
  std::vector<std::string> streams_;
};

}  // namespace treering::exec
