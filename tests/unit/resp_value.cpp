#include <doctest/doctest.h>

#include <ostream>

#include "resp/value.h"

namespace treering::resp {
namespace {

TEST_CASE("value: text is the content without its framing") {
  CHECK(Value("+OK\r\n").text() == "OK");
  CHECK(Value(",1.5\r\n").text() == "1.5");
  CHECK(Value("$4\r\na\r\nb\r\n").text() == "a\r\nb");
  CHECK(Value("=7\r\ntxt:abc\r\n").text() == "abc");
  CHECK(Value("!5\r\nERR a\r\n").text() == "ERR a");
}

TEST_CASE("value: nil, empty and error are told apart") {
  for (const char* nil : {"$-1\r\n", "*-1\r\n", "_\r\n", ""}) CHECK(Value(nil).is_nil());
  for (const char* other : {"$0\r\n\r\n", "*0\r\n", ":-1\r\n"}) CHECK(!Value(other).is_nil());
  CHECK(Value("-BUSY wait\r\n").is_error("BUSY"));
  CHECK(Value("!4\r\nBUSY\r\n").is_error("BUSY"));
  CHECK(!Value("-ERR BUSY\r\n").is_error("BUSY"));
  CHECK(!Value("+BUSY\r\n").is_error("BUSY"));
}

TEST_CASE("value: integers come from numbers and strings, never from errors") {
  CHECK(Value(":-9223372036854775808\r\n").integer() == INT64_MIN);
  CHECK(Value("$2\r\n42\r\n").integer() == 42);
  for (const char* other : {"-1\r\n", "+1x\r\n", "(9223372036854775808\r\n", "$-1\r\n", "*1\r\n:1\r\n"}) {
    CHECK(!Value(other).integer());
  }
}

TEST_CASE("value: elements are their original bytes") {
  const Value array("*3\r\n$1\r\na\r\n*2\r\n:1\r\n_\r\n$-1\r\n");
  CHECK(array.size() == 3);
  REQUIRE(array.elements().size() == 3);
  CHECK(array.elements()[1].frame() == "*2\r\n:1\r\n_\r\n");
  CHECK(array[1][0].integer() == 1);
  CHECK(array[2].frame() == "$-1\r\n");
}

TEST_CASE("value: find looks at the names of a map or a flat array, not at its values") {
  for (const char* frame : {"%2\r\n+a\r\n+b\r\n+b\r\n:2\r\n", "*4\r\n+a\r\n+b\r\n+b\r\n:2\r\n"}) {
    CHECK(Value(frame).size() == 4);
    CHECK(Value(frame).find("b").integer() == 2);
    CHECK(Value(frame).find("2").is_nil());
  }
}

TEST_CASE("value: asking for the wrong shape gives nothing") {
  for (const char* frame : {"", ":3\r\n", "$4\r\n:1\r\n\r\n", "*-1\r\n", "-ERR\r\n"}) {
    CHECK(Value(frame).size() == 0);
    CHECK(Value(frame).elements().empty());
    CHECK(Value(frame)[0][1].find("a").is_nil());
  }
  CHECK(Value("*1\r\n+a\r\n").text().empty());
  CHECK(Value("*1\r\n+a\r\n")[1].is_nil());
  CHECK(Value("*1\r\n+a\r\n").find("a").is_nil());
  CHECK(Value("=1\r\nt\r\n").text().empty());
}

TEST_CASE("value: a field of INFO or CLIENT INFO is found by its whole name") {
  CHECK(info_field("# Server\r\nrun_id_2:x\r\nrun_id:a:b\r\n", "run_id") == "a:b");
  CHECK(info_field("run_id:a\r\n", "id").empty());
  CHECK(info_field("os:role:x\r\nrole:\r\nlast:1", "role").empty());
  CHECK(info_field("role:\r\nlast:1", "last") == "1");
  CHECK(client_field("id=7 laddr=[::1]:1 addr=[::1]:2 db=0\n", "addr") == "[::1]:2");
  CHECK(client_field("id=7 db=0\n", "db") == "0");
}

}  // namespace
}  // namespace treering::resp
