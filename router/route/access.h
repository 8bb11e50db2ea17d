#pragma once

#include <optional>
#include <string>

#include "route/request.h"

/// Who may do what.
namespace treering::route {

/// The role of a client that has just connected or been reset.
Role first_role(const Context& context);
/// AUTH's reply. The session's role changes only if that is OK.
std::string_view authenticate(Session& session, std::optional<std::string_view> user, std::string_view password);

constexpr std::string_view no_auth_error = "-NOAUTH Authentication required.\r\n";
/// Why this client may not run the command, or nothing.
std::string objection_to_access(const Session& session, const command::Spec& spec);
/// The same for what only an administrator may do.
std::string objection_to_administration(const Session& session, std::string_view what);

}  // namespace treering::route
