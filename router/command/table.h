#pragma once

#include <span>
#include <string>

#include "command/spec.h"
#include "resp/command.h"

namespace treering::command {

std::span<const Spec> table();

/// The entry for a command's subcommand if that has one, else for the command, else null.
const Spec* find(const resp::Command& command);

// Redis's own errors, as replies.
std::string unknown_command(const resp::Command& command);
std::string unknown_subcommand(const resp::Command& command);
std::string wrong_arity(std::string_view name);
/// For more words than a subcommand takes, where its arity has no upper bound.
std::string wrong_subcommand_syntax(const resp::Command& command);
constexpr std::string_view no_such_database = "-ERR DB index is out of range\r\n";

/// As people write it: "CLIENT KILL".
std::string title_of(const Spec& spec);
std::string unsupported(const Spec& spec, std::string_view why);
/// The error for a command with the flag `never_runs`.
std::string refusal(const Spec& spec, const resp::Command& command);

}  // namespace treering::command
