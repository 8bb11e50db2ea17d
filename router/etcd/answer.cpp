#include "etcd/answer.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "base/text.h"

namespace treering::etcd {
namespace {

/// gRPC's codes are too coarse to tell these apart.
constexpr auto known_errors = std::to_array<std::pair<std::string_view, Answer::Kind>>({
    {"requested lease not found", Answer::Kind::no_lease},
    {"authentication is not enabled", Answer::Kind::no_auth},
    {"invalid auth token", Answer::Kind::stale_token},
    {"user name is empty", Answer::Kind::stale_token},
    {"revision of auth store is old", Answer::Kind::stale_token},
    {"revision in header is old", Answer::Kind::stale_token},
    {"no leader", Answer::Kind::not_taken},
    {"too many requests", Answer::Kind::not_taken},
});

/// InvalidArgument, PermissionDenied and Unauthenticated.
constexpr std::array<int64_t, 3> refusing_codes{3, 7, 16};

Answer from_error(int64_t code, std::string_view message) {
  constexpr size_t longest = 200;
  const std::string why = readable(message, longest);
  for (const auto& [words, kind] : known_errors) {
    if (message.ends_with(words)) return {kind, why};
  }
  return {std::ranges::count(refusing_codes, code) > 0 ? Answer::Kind::refused : Answer::Kind::lost, why};
}

}  // namespace

Answer interpret_message(std::string_view text) {
  try {
    wire::Json message = wire::Json::parse(text, nullptr, false);
    // A stream wraps both its errors and its results.
    if (const wire::Json& error = wire::field(message, "error"); error.is_object()) {
      return from_error(wire::number(error, "grpc_code") + wire::number(error, "code"), wire::text(error, "message"));
    }
    if (message.contains("code")) return from_error(wire::number(message, "code"), wire::text(message, "message"));
    wire::Json& reply = message.contains("result") ? message["result"] : message;
    if (!wire::field(reply, "header").is_object()) throw wire::Malformed();
    if (wire::flag(reply, "canceled")) {
      const bool compacted = wire::number(reply, "compact_revision") > 0;
      return from_error(0, compacted ? "the revision is compacted" : wire::text(reply, "cancel_reason"));
    }
    return {Answer::Kind::done, {}, std::move(reply)};
  } catch (const wire::Malformed& error) {
    return {Answer::Kind::lost, error.what()};
  }
}

Answer interpret(const Response& response) {
  constexpr long ok = 200;
  constexpr long first_server_error = 500;
  if (response.bad_certificate) return {Answer::Kind::refused, response.error};
  if (!response.error.empty()) return {response.sent ? Answer::Kind::lost : Answer::Kind::not_taken, response.error};
  if (response.body.starts_with("CommonName of client")) {
    return {Answer::Kind::refused,
            "with authentication on, etcd's gateway refuses a certificate that has a common name; use one without"};
  }
  if (response.status == ok || response.body.starts_with('{')) return interpret_message(response.body);
  return {response.status < first_server_error ? Answer::Kind::refused : Answer::Kind::lost,
          fmt::format("HTTP status {}; check that this is the client URL of etcd 3.4 or later, with its gateway on",
                      response.status)};
}

}  // namespace treering::etcd
