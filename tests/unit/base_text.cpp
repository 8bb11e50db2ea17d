#include <doctest/doctest.h>

#include <string>

#include "base/text.h"

namespace treering {
namespace {

TEST_CASE("text: messages show visible UTF-8 as it is") {
  for (const std::string text : {"Борис", "é", "e\u0301", "東京", "שלום", "🌲", "a b"}) {
    CHECK(readable(text) == text);
    CHECK(one_line(text) == text);
  }
}

TEST_CASE("text: messages escape controls, invisible characters and invalid bytes") {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"\n\x1b\x7f", R"(\n\x1b\x7f)"},
      {"\xc2\x9b", R"(\xc2\x9b)"},                                  // a terminal's control sequence
      {"\xc2\xa0", R"(\xc2\xa0)"},                                  // no-break space
      {"\xe2\x80\x8b", R"(\xe2\x80\x8b)"},                          // zero-width space
      {"\xe2\x80\xae\xe2\x80\xac", R"(\xe2\x80\xae\xe2\x80\xac)"},  // right-to-left override, and its end
      {"\xe2\x80\xa8", R"(\xe2\x80\xa8)"},                          // line separator
      {"\xf3\xa0\x81\x81", R"(\xf3\xa0\x81\x81)"},                  // tag
      {"\xc0\xaf", R"(\xc0\xaf)"},                                  // overlong
      {"\xed\xa0\x80", R"(\xed\xa0\x80)"},                          // surrogate
      {"\xf4\x90\x80\x80", R"(\xf4\x90\x80\x80)"},                  // beyond Unicode
      {"\xd0Б\x91\xe6\x9d", R"(\xd0Б\x91\xe6\x9d)"}};
  for (const auto& [bytes, shown] : cases) {
    CHECK(readable(bytes) == shown);
    CHECK(one_line(bytes) == shown);
  }
  CHECK(readable(R"("\)") == R"(\"\\)");
  CHECK(one_line(R"("\)") == R"("\)");
}

TEST_CASE("text: a long text is cut between characters") {
  CHECK(readable("Борис", 5) == "Бо...");
  CHECK(readable("Борис", 10) == "Борис");
}

TEST_CASE("text: the form for programs is ASCII") {
  CHECK(escaped("Б \"\\\t\xff") == R"(\xd0\x91 \"\\\t\xff)");
}

}  // namespace
}  // namespace treering
