#include "reshard/transfer/pass.h"

namespace treering::reshard {

Obstacle refusal_by(const shard::Pool& pool, std::string_view error) {
  return Obstacle(pool.shard().label() + " answers: " + std::string(error));
}

resp::Value expect(const shard::Answer& answer, const shard::Pool& pool) {
  const std::string text(answer.value().text());
  if (answer.failed()) throw Obstacle(text.substr(text.find(' ') + 1));
  if (answer.is_error()) throw refusal_by(pool, text);
  return answer.value();
}

}  // namespace treering::reshard
