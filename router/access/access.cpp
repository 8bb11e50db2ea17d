#include "access/access.h"

#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "base/log.h"
#include "command/table.h"
#include "net/socket.h"
#include "resp/writer.h"

namespace treering::access {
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
  const int descriptor = session.descriptor();
  const net::Endpoint peer = net::Endpoint::peer(descriptor);
  return peer.is_loopback() || peer.has_host_of(net::Endpoint::local(descriptor));
}

}  // namespace

std::string_view Access::authenticate(Session& session, std::optional<std::string_view> user,
                                      std::string_view password) const {
  if (!user && password_.empty() && admin_password_.empty()) {
    return "-ERR AUTH <password> called without any password configured for the default user. Are you sure your "
           "configuration is correct?\r\n";
  }
  const bool as_admin = is_password(password, admin_password_);
  const bool as_user = is_password(password, password_) || (user && password_.empty());
  const bool is_default = user.value_or("default") == "default";
  if (as_admin && (is_default || user == "admin")) {
    session.role = Role::admin;
  } else if (as_user && is_default) {
    session.role = Role::user;
  } else if (user == "admin" && (admin_password_.empty() || is_password(password, password_))) {
    return wrong_password;  // treering-admin asks this first, so it is not worth a warning
  } else {
    log::warn("client {} ({}) gave a wrong password", session.id, net::Endpoint::peer(session.descriptor()).text());
    return wrong_password;
  }
  return resp::ok;
}

std::string Access::objection(const Session& session, const command::Spec& spec) const {
  if (session.role == Role::stranger && !spec.has(command::flag::before_auth)) return std::string(no_auth_error);
  const std::string_view name = spec.name;
  for (const std::string& denied : deny_) {
    if (name != denied && name.substr(0, name.find('|')) != denied) continue;
    return resp::error(fmt::format("NOPERM the '{}' command is denied by the router's deny setting", name));
  }
  return spec.has(command::flag::admin_only) ? objection_to_administration(session, command::title_of(spec))
                                             : std::string();
}

std::string Access::objection_to_administration(const Session& session, std::string_view what) const {
  if (session.role == Role::admin) return {};
  if (!admin_password_.empty()) {
    return resp::error(fmt::format("NOPERM {} needs the admin password; send AUTH admin <password>", what));
  }
  if (is_from_this_host(session)) return {};
  return resp::error(
      fmt::format("NOPERM {} needs a connection from the router's own host, since admin_password is not set", what));
}

}  // namespace treering::access
