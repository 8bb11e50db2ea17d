#pragma once

#include <fmt/format.h>
#include <hiredis/hiredis.h>

#include <algorithm>
#include <cstdint>
#include <memory>
#include <sstream>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace treering::load {

/// Which node of a Redis Cluster has each slot, as far as the clients know. All the nodes are on one host.
class Cluster {
 public:
  /// Asks one node. Throws if it is not part of a cluster.
  explicit Cluster(redisContext& node) {
    const std::unique_ptr<redisReply, decltype(&freeReplyObject)> reply(
        static_cast<redisReply*>(redisCommand(&node, "CLUSTER NODES")), freeReplyObject);
    if (!reply || reply->type != REDIS_REPLY_STRING) throw std::runtime_error("the server is not a Redis Cluster node");
    std::istringstream lines(reply->str);
    for (std::string line; std::getline(lines, line);) add_node(line);
  }

  const std::vector<int>& ports() const { return ports_; }

  /// A position in `ports`. A hash tag is not looked for, so a key that has one costs a redirection.
  size_t node_of(std::string_view key) const {
    uint16_t crc = 0;
    for (const char byte : key) {
      crc ^= static_cast<uint16_t>(static_cast<uint8_t>(byte) << 8);
      for (int bit = 0; bit < 8; ++bit) crc = static_cast<uint16_t>((crc << 1) ^ ((crc >> 15) * 0x1021));
    }
    return owners_[crc % owners_.size()];
  }

  /// The node that a MOVED or ASK error names. MOVED is remembered.
  size_t follow(const std::string& error) {
    const size_t node = std::ranges::find(ports_, port_in(error)) - ports_.begin();
    if (node == ports_.size()) throw std::runtime_error(fmt::format("{:?} names an unknown node", error));
    if (error.starts_with("-MOVED")) owners_.at(std::stoul(error.substr(error.find(' ')))) = node;
    return node;
  }

 private:
  static int port_in(const std::string& text) { return std::stoi(text.substr(text.rfind(':') + 1)); }

  void add_node(const std::string& line) {
    constexpr int first_slot_field = 8;
    std::istringstream fields(line);
    std::string field;
    for (int at = 0; fields >> field; ++at) {
      if (at == 1) ports_.push_back(port_in(field.substr(0, field.find('@'))));
      if (at < first_slot_field || field.starts_with('[')) continue;
      const size_t last = std::stoul(field.substr(field.find('-') + 1));
      for (size_t slot = std::stoul(field); slot <= last; ++slot) owners_.at(slot) = ports_.size() - 1;
    }
  }

  std::vector<int> ports_;
  std::vector<size_t> owners_ = std::vector<size_t>(16384);
};

}  // namespace treering::load
