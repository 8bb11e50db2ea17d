#include <doctest/doctest.h>

#include "reshard/transfer/move_script.h"
#include "reshard/transfer/send.lua.h"
#include "resp/writer.h"

namespace treering::reshard {

TEST_CASE("an embedded script has no comment, blank line or indentation") {
  CHECK(lua::send.starts_with("local function send("));
  CHECK(lua::send.ends_with("\nend\n"));
  for (const std::string_view unwanted : {"--", "\n\n", "\n "}) CHECK(lua::send.find(unwanted) == std::string::npos);
}

TEST_CASE("each reply of the move script has its own verdict") {
  using enum MoveResult::Verdict;
  const auto verdict_of = [](const std::string& frame) { return MoveResult::decode(resp::Value(frame)).verdict; };
  CHECK(verdict_of(resp::command("held")) == held);
  CHECK(verdict_of(resp::command("unmarked")) == unmarked);
  CHECK(verdict_of(resp::command("superseded")) == superseded);
  CHECK(verdict_of(resp::command("stalled", "token b")) == stalled);
  CHECK(verdict_of(resp::command("failed", "IOERR error or timeout reading to target instance")) == timed_out);
  CHECK(verdict_of(resp::command("failed", "ERR Target instance replied with error: OOM")) == failed);
  CHECK(verdict_of("-NOPERM no permission\r\n") == refused);
  CHECK(verdict_of(":1\r\n") == refused);
}

TEST_CASE("a moved key whose name is that of an error is not taken for one") {
  const MoveResult result = MoveResult::decode(resp::Value("*5\r\n$4\r\ndone\r\n$5\r\nIOERR\r\n:3\r\n:1\r\n:72\r\n"));
  CHECK(result.verdict == MoveResult::Verdict::done);
  CHECK(result.lone_key == "IOERR");
  CHECK(result.dealt_with == 3);
  CHECK(result.found == 1);
  CHECK(result.bytes == 72);
}

TEST_CASE("a move that fails halfway still reports its conflicts") {
  const std::string frame = "*7\r\n$6\r\nfailed\r\n$3\r\nOOM\r\n:3\r\n:3\r\n:200\r\n" + resp::command("a", "kept:a") +
                            resp::command("", "kept:");
  const MoveResult result = MoveResult::decode(resp::Value(frame));
  CHECK(result.error == "OOM");
  REQUIRE(result.conflicts.size() == 2);
  CHECK(result.conflicts[0].key == "a");
  CHECK(result.conflicts[0].kept_as == "kept:a");
  CHECK(result.conflicts[1].key.empty());
}

}  // namespace treering::reshard
