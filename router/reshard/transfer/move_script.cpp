#include "reshard/transfer/move_script.h"

namespace treering::reshard {

MoveResult MoveResult::decode(resp::Value reply) {
  std::string_view rest = reply.body();
  const auto next = [&rest] { return resp::Value::take(rest); };
  const std::string_view word = next().text();
  const std::string_view detail = next().text();
  MoveResult result;
  result.dealt_with = next().integer().value_or(0);
  result.found = next().integer().value_or(0);
  result.bytes = next().integer().value_or(0);
  while (!rest.empty()) {
    const resp::Value conflict = next();
    result.conflicts.push_back({std::string(conflict[0].text()), std::string(conflict[1].text())});
  }

  if (word == "done") {
    result.verdict = Verdict::done;
    result.lone_key = detail;
  } else if (word == "failed") {
    result.verdict = detail.find("IOERR") == std::string_view::npos ? Verdict::failed : Verdict::timed_out;
    result.error = detail;
  } else if (word == "stalled") {
    result.verdict = Verdict::stalled;
    result.stall = detail;
  } else if (word == "held") {
    result.verdict = Verdict::held;
  } else if (word == "unmarked") {
    result.verdict = Verdict::unmarked;
  } else if (word == "superseded") {
    result.verdict = Verdict::superseded;
  } else {
    result.error = reply.is_error() ? reply.text() : "a reply that the move script cannot give";
  }
  return result;
}

}  // namespace treering::reshard
