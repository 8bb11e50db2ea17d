#pragma once

#include <cstdint>
#include <vector>

#include "command/spec.h"
#include "resp/command.h"

namespace treering::command {

/// Positions among a command's words.
using Positions = std::vector<uint32_t>;

/// Finds the keys of a command that has the right arity. Where its words are malformed, so that Redis will refuse it
/// before it touches a key, there are none.
void find_keys(const KeySpec& spec, const resp::Command& command, Positions& keys);

/// Where a command names databases. Those words need not be numbers.
Positions find_databases(const Spec& spec, const resp::Command& command);

/// Where the parts of XREAD or XREADGROUP are; 0 for a part that is absent.
struct StreamRead {
  size_t block = 0;  ///< the milliseconds after BLOCK
  size_t first_key = 0;
  size_t count = 0;  ///< of keys; as many ids follow them
};
StreamRead parse_stream_read(const resp::Command& command);

/// Where the parts of SORT are.
struct Sort {
  size_t store = 0;
  Positions patterns;  ///< those after BY and GET that name other keys
};
Sort parse_sort(const resp::Command& command);

}  // namespace treering::command
