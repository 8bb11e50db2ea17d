#include "ring/modula.h"

namespace treering::ring {

Modula::Modula(std::span<const Member> members) {
  // twemproxy sorts its servers by name as it reads them, so their order in its file has no effect.
  for (const uint32_t index : by_precedence(members)) {
    slots_.insert(slots_.end(), static_cast<size_t>(members[index].weight), static_cast<uint16_t>(index));
  }
}

std::vector<double> Modula::shares(size_t members) const {
  std::vector<double> shares(members);
  for (const uint16_t member : slots_) ++shares[member];
  for (double& share : shares) share /= static_cast<double>(slots_.size());
  return shares;
}

}  // namespace treering::ring
