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

}  // namespace treering::command
