#pragma once

#include <span>

namespace treering::admin {

constexpr int exit_done = 0;
constexpr int exit_failed = 1;
constexpr int exit_wrong_usage = 2;

/// Runs the verb that the arguments name, and returns the exit status. Throws only if it cannot write.
int run_command_line(std::span<char* const> arguments);

}  // namespace treering::admin
