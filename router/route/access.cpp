#include "route/access.h"

#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "base/log.h"
#include "net/socket.h"

namespace treering::route {
namespace {

constexpr std::string_view wrong_password = "-WRONGPASS invalid username-password pair or user is disabled.\r\n";

/// Digests are compared, so that the time tells nothing of the length either.
bool is_password(std::string_view given, std::string_view wanted) {
  std::array<unsigned char, 32> first{};
  std::array<unsigned char, 32> second{};
  return !wanted.empty() && EVP_Digest(given.data(), given.size(), first.data(), nullptr, EVP_sha256(), nullptr) == 1 &&
         EVP_Digest(wanted.data(), wanted.size(), second.data(), nullptr, EVP_sha256(), nullptr) == 1 &&
         CRYPTO_memcmp(first.data(), second.data(), first.size()) == 0;
}

bool is_from_this_host(const Session& session) {
  const int descriptor = session.connection().descriptor;
  const net::Endpoint peer = net::Endpoint::peer(descriptor);
  return peer.is_loopback() || peer.has_host_of(net::Endpoint::local(descriptor));
}

}  // namespace

Role first_role(const Context& context) {
  return context.config.password.empty() ? Role::user : Role::stranger;
}

std::string_view authenticate(Session& session, std::optional<std::string_view> user, std::string_view password) {
  const config::Config& config = session.context.config;
  if (!user && config.password.empty() && config.admin_password.empty()) {
    return "-ERR AUTH <password> called without any password configured for the default user. Are you sure your "
           "configuration is correct?\r\n";
  }
  const bool as_admin = is_password(password, config.admin_password);
  const bool as_user = is_password(password, config.password) || (user && config.password.empty());
  const bool is_default = user.value_or("default") == "default";
  if (as_admin && (is_default || user == "admin")) {
    session.role = Role::admin;
  } else if (as_user && is_default) {
    session.role = Role::user;
  } else if (user == "admin" && (config.admin_password.empty() || is_password(password, config.password))) {
    return wrong_password;  // treering-admin asks this first, so it is not worth a warning
  } else {
    log::warn("client {} ({}) gave a wrong password", session.id,
              net::Endpoint::peer(session.connection().descriptor).text());
    return wrong_password;
  }
  return resp::ok;
}

std::string objection_to_access(const Session& session, const command::Spec& spec) {
  const std::string_view name = spec.name;
  if (session.role == Role::stranger && name != "auth" && name != "hello" && name != "quit" && name != "reset") {
    return std::string(no_auth_error);
  }
  for (const std::string& denied : session.context.config.deny) {
    if (name != denied && name.substr(0, name.find('|')) != denied) continue;
    return resp::error(fmt::format("NOPERM the '{}' command is denied by the router's deny setting", name));
  }
  if (name == "monitor") return objection_to_administration(session, "MONITOR");
  return name == "client|kill" ? objection_to_administration(session, "CLIENT KILL") : std::string();
}

std::string objection_to_administration(const Session& session, std::string_view what) {
  if (session.role == Role::admin) return {};
  if (!session.context.config.admin_password.empty()) {
    return resp::error(fmt::format("NOPERM {} needs the admin password; send AUTH admin <password>", what));
  }
  if (is_from_this_host(session)) return {};
  return resp::error(
      fmt::format("NOPERM {} needs a connection from the router's own host, since admin_password is not set", what));
}

}  // namespace treering::route
