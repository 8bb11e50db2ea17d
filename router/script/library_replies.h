#pragma once

#include <string>

#include "resp/value.h"

/// The replies of FUNCTION's subcommands as they would be if no library had the guard. An error stays as it is.
namespace treering::script {

std::string unguarded_list(resp::Value list);
/// `list` is the same shard's FUNCTION LIST WITHCODE.
std::string unguarded_dump(resp::Value dump, resp::Value list);
/// `list` is a shard's FUNCTION LIST, or an error if that is not to be had.
std::string unguarded_stats(resp::Value stats, resp::Value list);

}  // namespace treering::script
