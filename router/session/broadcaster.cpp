#include "session/broadcaster.h"

namespace treering {
namespace {

/// A client gets copies until this much is unread, so that one which keeps up needs one small write.
constexpr size_t most_copied = 2048;
/// Copies that add up to less cost less than a block and its references.
constexpr size_t least_shared = 512;
constexpr size_t least_alone = size_t{8} << 10;
constexpr size_t largest_block = size_t{64} << 10;

uint64_t scatter(uint64_t id) {
  constexpr uint64_t odd = 0x9e3779b97f4a7c15;
  const uint64_t once = id * odd;
  const uint64_t twice = (once ^ (once >> 32)) * odd;
  return twice ^ (twice >> 32);
}

}  // namespace

void Broadcaster::send(std::span<Session* const> sessions, Buffer message) {
  const size_t size = message.size();
  uint64_t audience = 0;
  behind_.clear();
  for (Session* session : sessions) {
    if (session->calls.unread() + size <= most_copied) {
      session->push(message.view(), nullptr);
    } else {
      behind_.push_back(session);
      audience += scatter(session->id);
    }
  }
  std::shared_ptr<const Buffer> block;
  if (size >= least_alone) {
    block = std::make_shared<const Buffer>(std::exchange(message, {}));
  } else if (behind_.size() > 1 && behind_.size() * size >= least_shared) {
    std::shared_ptr<Buffer> feed = block_with_room(audience, size);
    feed->append(message.view());
    block = std::move(feed);
  }
  const std::string_view bytes = block ? block->view().substr(block->size() - size) : message.view();
  for (Session* session : behind_) session->push(bytes, block);
}

/// A block never grows, since that would move its bytes. Each is twice the last, so a short backlog takes little.
std::shared_ptr<Buffer> Broadcaster::block_with_room(uint64_t audience, size_t bytes) {
  Feed& feed = feeds_[audience % feeds_.size()];
  std::shared_ptr<Buffer> last = feed.audience == audience ? feed.block.lock() : nullptr;
  if (last && last->spare() >= bytes) return last;
  auto block = std::make_shared<Buffer>();
  block->room(std::max(bytes, last ? std::min(2 * last->capacity(), largest_block) : 0));
  feed = {audience, block};
  return block;
}

}  // namespace treering
