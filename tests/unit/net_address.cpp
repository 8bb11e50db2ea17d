#include <doctest/doctest.h>

#include <map>
#include <stdexcept>
#include <string>

#include "net/address.h"

namespace treering::net {
namespace {

std::string refusal(std::string_view text) {
  try {
    return "accepted as " + Address::parse(text).text();
  } catch (const std::invalid_argument& error) {
    return error.what();
  }
}

TEST_CASE("address: each form is read, and written back as it was") {
  const std::string longest_path = "/" + std::string(106, 'x');
  const std::map<std::string, Address> forms{
      {"127.0.0.1:0", {"127.0.0.1", 0}},
      {"Redis_0.svc-a.local.:65535", {"Redis_0.svc-a.local.", 65535}},
      {"[::1]:7379", {"::1", 7379}},
      {"[fe80::1%eth0]:1", {"fe80::1%eth0", 1}},
      {"unix:/run/a:b@c.sock", {.path = "/run/a:b@c.sock"}},
      {"unix:" + longest_path, {.path = longest_path}},
  };
  for (const auto& [text, address] : forms) {
    CHECK(Address::parse(text) == address);
    CHECK(address.text() == text);
  }
}

TEST_CASE("address: a bad one is refused with its cause") {
  const std::map<std::string, std::string> causes{
      {"", "needs a host and a port"},
      {"6379", "needs a host and a port"},
      {"[::1]", "needs a host and a port"},
      {":6379", "no host"},
      {"h:", "invalid port"},
      {"h:65536", "invalid port"},
      {"h:-1", "invalid port"},
      {"h:1x", "invalid port"},
      {"::1:6379", "in brackets"},
      {"h:6379:1", "one port"},
      {"[h]:1", "no IPv6 address"},
      {"010.0.0.1:1", "invalid IPv4"},
      {"10.1:1", "invalid IPv4"},
      {"a b:1", "invalid host name"},
      {std::string("unix:/a\0b", 9), "control character"},
      {"/run/redis.sock", "unix:/path"},
      {"unix:", "no path"},
      {"unix:/" + std::string(107, 'x'), "at most 107 bytes"},
  };
  for (const auto& [text, cause] : causes) {
    const std::string message = refusal(text);
    CAPTURE(message);
    CHECK(message.find(cause) != std::string::npos);
  }
}

TEST_CASE("address: a refusal repeats no password") {
  CHECK(refusal("redis://:hunter2@h:1") == "an address is not a URL; write only HOST:PORT");
  CHECK(refusal("me:hunter2@h:1") == "an address takes no user or password; write only HOST:PORT");
}

TEST_CASE("address: a socket's path may hold any byte but a control") {
  CHECK(Address::parse("unix:/a\xc2\xa0\xff").path == "/a\xc2\xa0\xff");
}

}  // namespace
}  // namespace treering::net
