#include <doctest/doctest.h>

#include "base/text.h"
#include "resp/inline.h"

namespace treering::resp {
namespace {

using namespace std::string_literals;
using Words = std::vector<std::string>;

TEST_CASE("inline: white space separates words") {
  CHECK(split_inline("") == Words{});
  CHECK(split_inline(" \t\v\f\r") == Words{});
  CHECK(split_inline("  SET \t k\rv\r") == Words{"SET", "k", "v"});
  CHECK(split_inline("\va\vb \fc") == Words{"a\vb", "c"});
  CHECK(split_inline(R"(a\nb\ c)") == Words{R"(a\nb\)", "c"});
}

TEST_CASE("inline: double quotes read escapes") {
  CHECK(split_inline(R"("a b" "" x"y z" "it's")") == Words{"a b", "", "xy z", "it's"});
  CHECK(split_inline(R"("\n\r\t\b\a\\\"\q")") == Words{"\n\r\t\b\a\\\"q"});
  CHECK(split_inline(R"("\x41\x00\xfF")") == Words{"A\0\xff"s});
  CHECK(split_inline(R"("\xZZ" "\x4" "\x-1" "\x")") == Words{"xZZ", "x4", "x-1", "x"});
}

TEST_CASE("inline: single quotes escape only themselves") {
  CHECK(split_inline(R"('it\'s' '' '\n\x41"')") == Words{"it's", "", R"(\n\x41")"});
}

TEST_CASE("inline: a quote must close, and at the end of a word") {
  for (const std::string line : {R"("a)", "'a", R"("a\")", R"("a\)", R"('a\')", R"("a"b)", "'a''b'", "it's"}) {
    CAPTURE(line);
    CHECK(!split_inline(line));
  }
}

TEST_CASE("inline: every byte that is escaped for a message reads back as itself") {
  std::string bytes;
  for (int byte = 0; byte < 256; ++byte) bytes += static_cast<char>(byte);
  CHECK(split_inline('"' + escaped(bytes) + '"') == Words{bytes});
}

}  // namespace
}  // namespace treering::resp
