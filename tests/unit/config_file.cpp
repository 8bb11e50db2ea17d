#include <random>

#include "config_support.h"

namespace treering::config::test {
namespace {

using Cases = std::vector<std::pair<std::string, std::string>>;

void check_refusals(const Cases& cases) {
  for (const auto& [file, message] : cases) run_file(file).refused(message);
}

std::string repeat(const std::string& text, size_t count) {
  std::string out;
  for (size_t i = 0; i < count; ++i) out += text;
  return out;
}

std::string utf16(std::u16string_view text, bool big_endian) {
  std::string out;
  for (const char16_t unit : text) {
    out += static_cast<char>(big_endian ? unit >> 8 : unit & 0xff);
    out += static_cast<char>(big_endian ? unit & 0xff : unit >> 8);
  }
  return out;
}

TEST_CASE("config: a file reads the same however an editor saved it") {
  const std::string clean = "threads = 2 # two\n[[shard]]\nname = 'é'\naddress = 'h:1'\nweight = 1.5";
  const std::u16string wide = u"\ufeffthreads = 2\r\n[[shard]]\r\nname = 'é'\r\naddress = 'h:1'\r\nweight = 1.5";
  for (const std::string& file : std::vector<std::string>{
           clean, clean + "\n", "\xef\xbb\xbf" + clean, "# caf\xe9\n" + clean, utf16(wide, false), utf16(wide, true),
           "threads = 2 # two\r\n[[shard]]\r\nname = 'é'\r\naddress = 'h:1'\r\nweight = 1.5\r\n",
           "threads = 2 # two\r[[shard]]\rname = 'é'\raddress = 'h:1'\rweight = 1.5\r",
           "threads = \"2\"\n[[shard]]\nname = '''é'''\naddress = \"\"\"\nh:1\"\"\"\nweight = \"1.5\"",
           "threads = 0x2\nshard = [ # all\n  {name = 'é', address = 'h:1', weight = 15e-1},\n]"}) {
    const Config config = run_file(file).config();
    CHECK(config.threads == 2);
    CHECK(config.shards.at(0).name == "é");
    CHECK(config.shards.at(0).weight == 1.5);
  }
  check_refusals({{utf16(wide.substr(1), false), "f:1: the file has a zero byte, so it is binary, or UTF-16"},
                  {utf16(wide, false) + "x", "f: the file is marked as UTF-16LE but"},
                  {"\nlisten = 'caf\xe9:1'", "f:2: the text is not UTF-8"},
                  {"\r\n\r\nlisten = “h:1”", "f:3: a non-ASCII character"},
                  {"threads =\u00a02", "f:1: a no-break space (U+00A0) stands outside quotes"},
                  {"'Борис' = 1", "f:1: unknown setting \"Борис\""}});
}

TEST_CASE("config: an unknown name gets the likely one, or its proper place") {
  check_refusals({
      {shard("a", "h:1") + "wieght = 2", "f:4: unknown setting \"wieght\" in [[shard]]; did you mean \"weight\"?\n"},
      {"Log-Level = 'info'", "f:1: unknown setting \"Log-Level\"; did you mean \"log_level\"?\n"},
      {"\n[rign]", "f:2: unknown section \"rign\"; did you mean \"ring\"?\n"},
      {"[ring]\nthreads = 2", "f:2: unknown setting \"threads\" in [ring]; it belongs at the top of the file"},
      {"hash_tag = ''", "f:1: unknown setting \"hash_tag\"; it belongs in [ring]\n"},
      {"\"a\\nb\" = 1", R"(f:1: unknown setting "a\nb"; remove it, or use one of listen, )"},
      {"'' = {threads = 1}", "f:1: unknown section \"\""},
  });
}

TEST_CASE("config: a bad value is refused with what it must be") {
  check_refusals({
      {"threads = 0", "f:1: threads must be a whole number from 1 to 256 or \"auto\", not 0\n"},
      {"threads = 1.5", "f:1: threads must be"},
      {"threads = 4294967297", "f:1: threads must be"},
      {"reserved_db = 0", "f:1: reserved_db must be a whole number from 1"},
      {"timeout = 5", "f:1: timeout must be a time from \"1ms\" to \"24h\" with its unit (ms, s, m or h), not 5\n"},
      {"timeout = '0s'", "f:1: timeout must be"},
      {"timeout = 'nans'", "f:1: timeout must be"},
      {"timeout = '1e30h'", "f:1: timeout must be"},
      {"cross_shard = true", "f:1: cross_shard must be \"atomic\", \"refuse\" or \"split\", not true\n"},
      {"listen = []", "f:1: listen must be at least one address"},
      {"listen = [7379]", "f:1: listen must be text in double quotes, not 7379\n"},
      {"listen = [\n'h:1',\n'h']", "f:3: address \"h\" needs a host and a port"},
      {"ring = 1", "f:1: ring must be written as a section"},
      {"ring.hash_tag = '{'", "f:1: hash_tag must be two ASCII characters"},
      {"ring.hash_tag = 'é'", "f:1: hash_tag must be two ASCII characters"},
      {"ring.colocate = ['']", "f:1: colocate must be"},
      {"ring.hash = 'md5'\n" + shard("a", "h:1"), "f:1: hash is for ketama and modula placement only"},
      {"[shard]\naddress = 'h:1'", "f:1: shard must be written as [[shard]] sections"},
      {shard("a", "h:1") + "[[shard]]", "f:4: the shard has no address"},
      {"", "f: there are no shards"},
  });
}

TEST_CASE("config: a syntax error names its line and its cause") {
  check_refusals({
      {"\ntimeout = 5s", "f:2: the value is not valid TOML; put text, addresses and times in double quotes"},
      {"\nthreads: 4", "f:2: a setting has no = after its name"},
      {"\nthreads =\n", "f:2: a setting has no value"},
      {"threads = 1\n\nthreads = 2\n\n", "f:3: \"threads\" is set twice"},
      {"\nlisten = \"h:1\nthreads = 1", "f:2: a quote is never closed"},
      {"\nlisten = ['h:1',\nthreads = 1", "f:2: a bracket is never closed"},
      {"a = []\n[a.b]", "f:2: this name is set twice"},
      {"shard = []\n[[shard]]", "f:2: \"shard\" is set twice"},
  });
}

TEST_CASE("config: a file past a limit is refused") {
  const std::string too_deep = "f:1: nesting is deeper than the limit of 8 levels";
  check_refusals({
      {"a = " + repeat("[", 100'000), too_deep},
      {"a = " + repeat("{a=", 100'000), too_deep},
      {repeat("a.", 100'000) + "a = 1", too_deep},
      {"[" + repeat("'a' . ", 50'000) + "a]", too_deep},
      {R"(a = ["""x"""", )" + repeat("[", 100'000), too_deep},
      {"a = [" + repeat("1,\n", 100'000) + "]", "f:9999: the file has more than the limit of 10000 entries"},
      {"a = '" + repeat("x", 20'000) + "'", "f:1: the line is longer than the limit of 16 KiB"},
      {"threads = 0b1" + repeat("0", 63) + "1", "f:1: a name or number is longer than the limit of 64"},
      {repeat("\n", 512 * 1024 + 1), "f: the file is larger than the limit of 512 KiB"},
      {repeat("\n", size_t{512} * 1024), "f: there are no shards"},
  });
  const std::string brackets = repeat("[{.", 100);
  CHECK(run_file("#" + brackets + "\n" + shard(brackets, "h:1")).config().shards.at(0).name == brackets);
}

TEST_CASE("config: a path that is no readable file is refused") {
  run({"--config", "/dev/zero"}).refused("/dev/zero: the file is larger than the limit");
  run({"--config", "/"}).refused("/: cannot read the file: Is a directory");
  run({}, {{"TREERING_CONFIG", "/no/such"}}).refused("/no/such: cannot read the file: No such file");
  run({"--config", ""}).refused("--config: config must be the path of a TOML file");
}

TEST_CASE("config: a damaged file loads, or is refused in one line") {
  const std::string clean =
      "listen = ['h:9'] # c\nring = {colocate = [], hash_tag = \"\"\"{}\"\"\"}\n" + shard("a", "h:1");
  const std::string_view damage = "[]{}=,.\"'#\\\n 0a\xff";
  std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): a failure must be repeatable.
  for (int round = 0; round < 2000; ++round) {
    std::string file = clean;
    for (int i = 0; i <= round % 3; ++i) {
      const size_t at = random() % file.size();
      const size_t removed = random() % 3;
      file.replace(at, removed, 1, damage[random() % damage.size()]);
    }
    CAPTURE(file);
    const Outcome outcome = run_file(file);
    if (!outcome.startup.config) outcome.refused("f:");
  }
}

}  // namespace
}  // namespace treering::config::test
