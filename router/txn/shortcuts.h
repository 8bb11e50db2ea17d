#pragma once

#include "txn/images.h"

/// The commands across shards whose outcome follows from a few small reads, as LMOVE's does from one element. Each is
/// turned into its reply and its effects while the transaction has the locks.
namespace treering::txn {

constexpr command::Flags has_shortcut =
    flag::renames | flag::only_if_absent | flag::moves_element | flag::moves_member | flag::takes_from_first;
/// The router answers these by itself, except in a transaction, where they have effects on every shard.
constexpr command::Flags visits_every_shard = flag::flushes_every_db | flag::picks_key;

/// For a command with one of those flags. Unless it visits every shard, no earlier one may have written its keys.
/// Returns the error, if the transaction cannot go on.
Task<std::string> take_shortcut(Draft& draft, Step& step, Images& images);

/// Runs the command on keys that do not exist. An error is then about its other words, and becomes the step's reply.
Task<std::string> check_arguments(Draft& draft, Step& step);

/// Whether FLUSHDB or FLUSHALL has words that Redis accepts.
bool is_valid_flush(const resp::Command& command);

}  // namespace treering::txn
