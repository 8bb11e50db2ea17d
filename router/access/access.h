#pragma once

#include <optional>
#include <string>

#include "config/config.h"
#include "session/session.h"

namespace treering::access {

constexpr std::string_view no_auth_error = "-NOAUTH Authentication required.\r\n";

/// Who may do what, by the settings `password`, `admin_password` and `deny`. A reload changes them under it.
class Access {
 public:
  explicit Access(const config::Config& config)
      : password_(config.password), admin_password_(config.admin_password), deny_(config.deny) {}

  /// The role of a client that has just connected or been reset.
  Role first_role() const { return password_.empty() ? Role::user : Role::stranger; }
  /// AUTH's reply. The session's role changes only if that is OK.
  std::string_view authenticate(Session& session, std::optional<std::string_view> user,
                                std::string_view password) const;

  /// False if `objection` is certain to have none.
  bool may_object(const Session& session, const command::Spec& spec) const {
    return session.role == Role::stranger || !deny_.empty() || spec.has(command::flag::admin_only);
  }
  /// Why this client may not run the command, or nothing.
  std::string objection(const Session& session, const command::Spec& spec) const;
  /// The same for what only an administrator may do.
  std::string objection_to_administration(const Session& session, std::string_view what) const;

 private:
  const std::string& password_;
  const std::string& admin_password_;
  const std::vector<std::string>& deny_;
};

}  // namespace treering::access
