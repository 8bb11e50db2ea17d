#include "hot/copy_budget.h"

#include "base/text.h"
#include "shard/batch.h"

namespace treering::hot {
namespace {

constexpr size_t largest_budget = size_t{32} << 20;
constexpr size_t maxmemory_per_budget = 100;
constexpr net::Time avoid_time{1000};
constexpr net::Time refresh_after{1000};
constexpr net::Time trust_for{3000};

}  // namespace

void CopyBudget::avoid() {
  avoid_until_ = pool_.loop().now() + avoid_time;
}

bool CopyBudget::is_known() const {
  return known_at_ && pool_.loop().now() < *known_at_ + trust_for;
}

void CopyBudget::refresh() {
  if (!asking_ && (!known_at_ || pool_.loop().now() >= *known_at_ + refresh_after)) ask_limit(shared_from_this());
}

bool CopyBudget::reserve(size_t bytes) {
  if (used_ + bytes > limit_) return false;
  used_ += bytes;
  return true;
}

Detached CopyBudget::ask_limit(std::shared_ptr<CopyBudget> self) {
  self->asking_ = true;
  const shard::Answer info = co_await shard::ask(self->pool_.lane(), resp::command("INFO", "memory"));
  self->asking_ = false;
  if (info.is_error()) {
    if (!info.failed() && shard::is_forbidden(info.value())) {
      self->pool_.shard().warn_once("without INFO, it holds no copies of hot keys", info.value().text());
    }
    self->avoid();
    co_return;
  }
  const size_t maxmemory = parse_integer(resp::info_field(info.value().text(), "maxmemory")).value_or(0);
  const size_t workers = size_t{self->threads_} * self->pool_.settings().standing->routers;
  self->limit_ =
      (maxmemory == 0 ? largest_budget : std::min(largest_budget, maxmemory / maxmemory_per_budget)) / workers;
  self->known_at_ = self->pool_.loop().now();
}

}  // namespace treering::hot
