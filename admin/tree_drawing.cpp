#include "tree_drawing.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <set>
#include <span>
#include <vector>

#include "base/text.h"
#include "table.h"

namespace treering::admin {
namespace {

constexpr size_t most_lines = 16;

class Drawing {
 public:
  explicit Drawing(const Json& key) {
    const auto holders = key.at("copies").get<std::set<std::string>>();
    for (const Json& entry : key.at("tree")) {
      const auto shard = entry.at("shard").get<std::string>();
      const bool holds = holders.contains(shard);
      const char* mark = entry.at("shard") == key.at("shard") ? "◆" : holds ? "●" : "○";
      if (!nodes_.empty()) nodes_.at(entry.at("parent").get<size_t>()).children.push_back(nodes_.size());
      nodes_.push_back({.label = fmt::format("{} {}", mark, one_line(shard)), .holds = holds});
    }
  }

  std::string text() const { return nodes_.empty() ? "" : branch(0, most_lines, ""); }

 private:
  struct Node {
    std::string label;
    bool holds = false;
    std::vector<size_t> children;
  };

  /// Each shard is one leaf.
  struct Leaves {
    size_t shards = 0;
    size_t copies = 0;

    std::string text() const { return fmt::format("… {} shards, {} with a copy\n", shards, copies); }
  };

  Leaves leaves_under(std::span<const size_t> branches) const {
    Leaves sum;
    for (const size_t index : branches) {
      const Node& node = nodes_[index];
      const Leaves own = node.children.empty() ? Leaves{1, node.holds ? 1U : 0U} : leaves_under(node.children);
      sum.shards += own.shards;
      sum.copies += own.copies;
    }
    return sum;
  }

  /// At most `lines` lines, of which all but the first begin with the margin.
  std::string branch(size_t index, size_t lines, std::string margin) const {
    const Node& node = nodes_[index];
    const std::span children(node.children);
    if (children.empty()) return node.label + "\n";
    const Leaves leaves = leaves_under(children);
    const bool fits = leaves.shards <= lines;
    if (!fits && lines == 1) return node.label + " " + leaves.text();

    std::string out = node.label;
    margin.append(display_width(node.label), ' ');
    const size_t rows = std::min(children.size(), lines);
    for (size_t row = 0; row < rows; ++row) {
      const bool last = row + 1 == rows;
      out += row == 0 ? (last ? " ─── " : " ─┬─ ") : margin + (last ? "  └─ " : "  ├─ ");
      out += last && rows < children.size()
                 ? leaves_under(children.subspan(row)).text()
                 : branch(children[row], fits ? lines : lines / rows, margin + (last ? "     " : "  │  "));
    }
    return out;
  }

  std::vector<Node> nodes_;
};

}  // namespace

std::string draw_tree(const Json& hot_key) {
  return Drawing(hot_key).text();
}

}  // namespace treering::admin
