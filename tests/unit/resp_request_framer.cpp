#include <doctest/doctest.h>

#include "resp/request_framer.h"
#include "resp_support.h"

namespace treering::resp {
namespace {

using namespace std::string_literals;
using Words = std::vector<std::string>;

struct Reading {
  std::vector<Words> commands;
  std::string frames;
  std::string end;  ///< "complete", "partial" or the error

  bool operator==(const Reading&) const = default;
};

Reading read_as(std::string_view input, const std::vector<size_t>& sizes, const RequestLimits& limits) {
  Reading reading;
  RequestFramer framer;
  Framed framed;
  const Status last = feed(input, sizes, [&](std::string_view bytes, size_t& length) {
    // Another client's request goes through the same Framed in between.
    RequestFramer().next("*1\r\n$1\r\nx\r\n", {}, framed);
    const Status status = framer.next(bytes, limits, framed);
    if (status != Status::complete) return status;
    reading.commands.emplace_back(framed.command.words.begin(), framed.command.words.end());
    reading.frames += framed.command.frame;
    length = framed.length;
    return status;
  });
  reading.end = last == Status::invalid ? framed.error : last == Status::partial ? "partial" : "complete";
  return reading;
}

/// Fails unless every way of cutting the input gives the same reading.
Reading read(const std::string& input, const RequestLimits& limits = {}) {
  CAPTURE(input);
  Reading whole = read_as(input, {input.size()}, limits);
  for (const auto& sizes : arrivals(input.size())) REQUIRE(read_as(input, sizes, limits) == whole);
  return whole;
}

TEST_CASE("request framer: arrays give their words and their own bytes, however they are cut") {
  const std::string input =
      "*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n\r\n*1\r\n$1\r\n\0\xff\r\n*0\r\n*-1\r\n*1\r\n$4\r\nPING\r\n"s;
  const std::vector<Words> commands{{"SET", "", "\r\n*1\r\n$1\r\n\0\xff"s}, {}, {}, {"PING"}};
  CHECK(read(input) == Reading{commands, input, "complete"});
}

TEST_CASE("request framer: an inline command becomes an array, however it is cut") {
  const std::vector<Words> commands{{"GET", "a b"}, {}, {"x"}, {"PING"}};
  CHECK(read("GET 'a b'\r\n\r\n*1\r\n$1\r\nx\r\nPING\n") ==
        Reading{commands, "*2\r\n$3\r\nGET\r\n$3\r\na b\r\n*0\r\n*1\r\n$1\r\nx\r\n*1\r\n$4\r\nPING\r\n", "complete"});
}

TEST_CASE("request framer: no part of a request is a command") {
  for (const std::string request : {"*2\r\n$3\r\nGET\r\n$1\r\nk\r\n", "GET k\r\n"}) {
    for (size_t size = 1; size < request.size(); ++size) {
      CHECK(read(request.substr(0, size)) == Reading{{}, "", "partial"});
    }
  }
}

TEST_CASE("request framer: bad input is named, after the commands before it") {
  const std::vector<std::pair<std::string, Words>> errors{
      {"invalid multibulk length",
       {"*x", "*\r\n", "*+1\r\n", "*01\r\n", "*-0\r\n", "*1\n", "*1\rx", "*16777217\r\n", "*9999999999999999999"}},
      {"invalid bulk length", {"*1\r\n$-1\r\n", "*1\r\n$\r\n", "*1\r\n$1 \r\n", "*1\r\n$536870913\r\n"}},
      {"expected '$', got ':'", {"*1\r\n:1\r\n", "*2\r\n$1\r\na\r\n:"}},
      {"expected CRLF after a bulk string", {"*1\r\n$1\r\nab\r\n", "*1\r\n$1\r\na\r\r"}},
      {"unbalanced quotes in request", {"GET \"k\r\n"}},
      {"this port speaks the Redis protocol, not HTTP", {"POST / HTTP/1.1\r\n", "host: localhost\r\n"}},
  };
  for (const auto& [error, inputs] : errors) {
    for (const std::string& input : inputs) {
      CHECK(read("PING\r\n" + input) == Reading{{{"PING"}}, "*1\r\n$4\r\nPING\r\n", error});
    }
  }
}

TEST_CASE("request framer: a limit admits its own size, and refuses more before the bytes come") {
  const RequestLimits limits{.words = 2, .word_bytes = 4, .request_bytes = 21, .inline_bytes = 6};
  CHECK(read("*2\r\n$4\r\nabcd\r\n$3\r\nefg\r\n", limits).end == "complete");
  CHECK(read("*3\r\n", limits).end == "invalid multibulk length");
  CHECK(read("*1\r\n$5\r\n", limits).end == "invalid bulk length");
  CHECK(read("*2\r\n$4\r\nabcd\r\n$4\r\n", limits).end == "too big request");
  CHECK(read("GET ab\n", limits).end == "complete");
  CHECK(read("GET abc", limits).end == "too big inline request");
}

TEST_CASE("request framer: a declared size reserves no memory") {
  static_assert(std::is_trivially_destructible_v<RequestFramer>);
  Framed framed;
  CHECK(RequestFramer().next("*16777216\r\n$536870912\r\nabc", {}, framed) == Status::partial);
  CHECK(framed.words.capacity() == 0);
  CHECK(framed.rewritten.empty());
}

TEST_CASE("request framer: the memory for a huge command's words goes with the next command") {
  std::string huge = "*100000\r\n";
  for (int i = 0; i < 100'000; ++i) huge += "$0\r\n\r\n";
  RequestFramer framer;
  Framed framed;
  REQUIRE(framer.next(huge, {}, framed) == Status::complete);
  CHECK(framed.command.size() == 100'000);
  REQUIRE(framer.next("PING\r\n", {}, framed) == Status::complete);
  CHECK(framed.words.capacity() < 100);
}

TEST_CASE("request framer: it resumes after the words that it has checked") {
  RequestFramer framer;
  Framed framed;
  REQUIRE(framer.next("*3\r\n$1\r\na\r\n", {}, framed) == Status::partial);
  CHECK(framer.next("*3\r\n???????$1\r\nb\r\n", {}, framed) == Status::partial);
}

}  // namespace
}  // namespace treering::resp
