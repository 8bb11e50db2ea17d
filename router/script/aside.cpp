#include "script/aside.h"

namespace treering::script {
namespace {

/// Frees itself at its one outcome.
class Aside final : public shard::Waiter {
 public:
  explicit Aside(std::function<void(resp::Value)> on_reply) : on_reply_(std::move(on_reply)) {}

  void on_reply(uint32_t, std::string_view frame) override {
    const std::unique_ptr<Aside> self(this);
    on_reply_(resp::Value(frame));
  }
  void on_failure(uint32_t, const shard::Failure&) override { const std::unique_ptr<Aside> self(this); }

 private:
  std::function<void(resp::Value)> on_reply_;
};

}  // namespace

void send_aside(shard::Lane& lane, std::string_view frame, std::function<void(resp::Value)> on_reply) {
  lane.send(frame, std::make_unique<Aside>(std::move(on_reply)).release());
}

}  // namespace treering::script
