#include <doctest/doctest.h>

#include "resp/reply_framer.h"
#include "resp_support.h"

namespace treering::resp {
namespace {

using namespace std::string_literals;
using Frames = std::vector<std::string>;

/// Checks the frames and the last status under every way of cutting the frames and what follows them.
void check(const Frames& frames, const std::string& rest = "", Status end = Status::complete) {
  std::string input;
  for (const std::string& frame : frames) input += frame;
  input += rest;
  CAPTURE(input);
  for (const auto& sizes : arrivals(input.size())) {
    ReplyFramer framer;
    Frames found;
    const Status last = feed(input, sizes, [&](std::string_view bytes, size_t& length) {
      const Status status = framer.next(bytes, length);
      if (status == Status::complete) found.emplace_back(bytes.substr(0, length));
      return status;
    });
    REQUIRE(last == end);
    REQUIRE(found == frames);
  }
}

TEST_CASE("reply framer: a value that is forgotten as it arrives ends where it should, however it is cut") {
  const std::string value = "*4\r\n$5\r\na\r\n+b\r\n%1\r\n+a line\r\n:12\r\n$-1\r\n$3\r\nend\r\n";
  const std::string input = value + "+next\r\n";
  for (const auto& sizes : arrivals(input.size())) {
    ReplyFramer framer;
    size_t start = 0;
    size_t end = 0;
    for (const size_t size : sizes) {
      if (size < start || end > 0) continue;
      const std::string_view bytes = std::string_view(input).substr(start, size - start);
      size_t length = 0;
      const Status status = framer.next(bytes, length);
      REQUIRE(status != Status::invalid);
      status == Status::complete ? end = start + length : start += framer.forget(bytes);
    }
    REQUIRE(end == value.size());
  }
}

TEST_CASE("reply framer: RESP2 values end where they should, however they are cut") {
  check({"+OK\r\n", "+\r\n", "-ERR no\r\n", ":-12\r\n", "$-1\r\n", "$0\r\n\r\n", "$8\r\n\r\n+OK\r\n\0\r\n"s, "*-1\r\n",
         "*0\r\n", "*3\r\n$1\r\na\r\n$-1\r\n:1\r\n"});
}

TEST_CASE("reply framer: RESP3 values end where they should, however they are cut") {
  check({"_\r\n", ",1.5e3\r\n", ",-inf\r\n", "#t\r\n", "(123456789012345678901234567890\r\n", "!7\r\nERR a\r\n\r\n",
         "=8\r\ntxt:a\r\nb\r\n", "%0\r\n", "%2\r\n+a\r\n:1\r\n+b\r\n_\r\n", "~2\r\n#f\r\n,0\r\n",
         ">2\r\n+invalidate\r\n*1\r\n$1\r\nk\r\n"});
}

TEST_CASE("reply framer: it tells how much of a string is missing, and nothing between strings") {
  const std::string_view frame = "*2\r\n$10\r\n0123456789\r\n$1\r\nx\r\n";
  ReplyFramer framer;
  std::vector<size_t> missing;
  size_t length = 0;
  for (const size_t size : {7, 9, 15, 21, 23, 25}) {
    REQUIRE(framer.next(frame.substr(0, size), length) == Status::partial);
    missing.push_back(framer.missing(frame.substr(0, size)));
  }
  CHECK(missing == std::vector<size_t>{0, 12, 6, 0, 0, 3});
}

TEST_CASE("reply framer: attributes are one frame with the value that they describe") {
  check({"|1\r\n+ttl\r\n:3\r\n$1\r\nv\r\n", "|0\r\n:1\r\n", "*2\r\n|1\r\n+a\r\n*1\r\n:1\r\n:2\r\n:3\r\n", "+next\r\n"});
}

TEST_CASE("reply framer: aggregates nest") {
  check({"*3\r\n*0\r\n%1\r\n*1\r\n+k\r\n~2\r\n*-1\r\n*1\r\n_\r\n:1\r\n", "+next\r\n"});

  std::string deep;
  for (int i = 0; i < 1'000'000; ++i) deep += "*1\r\n";
  size_t length = 0;
  CHECK(ReplyFramer().next(deep + ":1\r\n+next\r\n", length) == Status::complete);
  CHECK(length == 4'000'004);
}

TEST_CASE("reply framer: only CRLF ends a line") {
  check({"-ERR a\n+b\n\n\r\n", "+\n\r\n", "-ERR a\rb\r\n"});
}

TEST_CASE("reply framer: what is not RESP is invalid, after the values before it") {
  for (const char* bad : {"HTTP/1.1 400", "\r\n", "$x", "$\r\n", "$-2\r\n", "$01\r\n", "$1\r\nab\r\n", "$1\n",
                          "*2\r\n:1\r\n?", "$68719476737\r\n", "%9999999999999999999"}) {
    check({"+OK\r\n"}, bad, Status::invalid);
  }
}

TEST_CASE("reply framer: a huge declared size only waits for its bytes") {
  static_assert(std::is_trivially_destructible_v<ReplyFramer>);
  check({}, "$68719476736\r\nabc", Status::partial);
  check({}, "%68719476736\r\n*68719476736\r\n:1\r\n", Status::partial);
}

TEST_CASE("reply framer: it does not read again what it has passed") {
  ReplyFramer framer;
  size_t length = 0;
  REQUIRE(framer.next("*2\r\n:1\r\n+abcd", length) == Status::partial);
  CHECK(framer.next("????????+\r\ncd\r\n", length) == Status::complete);
  CHECK(length == 15);
}

}  // namespace
}  // namespace treering::resp
