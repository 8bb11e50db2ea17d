#include "shard/health.h"

namespace treering::shard {

Health health_shown_by(std::string_view error) {
  const std::string_view code = error.substr(0, error.find(' '));
  if (code == "BUSY") return {Fault::busy, std::string(error)};
  if (code == "LOADING" || code == "MASTERDOWN") return {Fault::loading, "has no data to serve: " + std::string(error)};
  if (code == "READONLY" || code == "MISCONF" || code == "NOREPLICAS" || code == "OOM")
    return {Fault::refuses_writes, "refuses writes: " + std::string(error)};
  return {};
}

}  // namespace treering::shard
