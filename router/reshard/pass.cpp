#include "reshard/pass.h"

namespace treering::reshard {

resp::Value expect(const shard::Answer& answer, const shard::Pool& pool) {
  const std::string text(answer.value().text());
  if (answer.failed()) throw Obstacle(text.substr(text.find(' ') + 1));
  if (answer.is_error()) throw Obstacle(pool.shard().label() + " answers: " + text);
  return answer.value();
}

}  // namespace treering::reshard
