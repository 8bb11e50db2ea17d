#include "config_support.h"

namespace treering::config::test {
namespace {

Outcome with_colocate(const std::string& text) {
  return run_file("ring.colocate = ['old', ['older']]", {"--local", "1"}, {{"TREERING_RING_COLOCATE", text}});
}

TEST_CASE("config: groups are read from a file, a variable and what --check prints") {
  const ring::Rules expected{.colocate = {"rq:", "*"}, .groups = {{"celery", "unacked", "*.pidbox"}, {"*x"}}};
  const std::string file = "ring.colocate = ['rq:', ['celery', 'unacked', '*.pidbox'], '*', ['*x']]";
  CHECK(run_file(file, {"--local", "1"}).config().ring == expected);
  const std::string printed = run_file(file, {"--local", "1", "--check"}).out;
  CHECK(printed.find(R"(colocate = ["rq:", "*", ["celery", "unacked", "*.pidbox"], ["*x"]])") != std::string::npos);
  CHECK(run_file(printed, {"--local", "1"}).config().ring == expected);
  CHECK(with_colocate("rq:,[celery,unacked,*.pidbox],*,[*x]").config().ring == expected);
  CHECK(with_colocate("rq: * [ celery, unacked *.pidbox ] [ *x ]").config().ring == expected);
  CHECK(with_colocate("").config().ring == ring::Rules{});
  CHECK(with_colocate("[app]:,[b]").config().ring == ring::Rules{.colocate = {"[app]:", "[b]"}});
}

TEST_CASE("config: a bad group is refused with its cause") {
  run_file("ring.colocate = [[]]").refused("f:1: a colocate group is empty");
  run_file("ring.colocate = [['a',\n'']]").refused("f:2: colocate must be a list of prefixes");
  run_file("ring.colocate = [['a', ['b']]]").refused("f:1: colocate must be text in double quotes, not a list");
  run_file("ring.colocate = [['a', '*']]").refused("f:1: colocate member \"*\" matches every key");
  run_file("ring.colocate = [['*a*']]").refused("f:1: colocate member \"*a*\" has a * after its start");
  run_file("ring.colocate = [['a', 'b'], 'b']").refused("f:1: colocate has \"b\" in two places");
  for (const char* text : {"[a,b", "[a,[b,c]]", "[a,b]c", "["}) {
    with_colocate(text).refused("TREERING_RING_COLOCATE: colocate must be prefixes and groups");
  }
}

}  // namespace
}  // namespace treering::config::test
