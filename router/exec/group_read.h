#pragma once

#include "exec/pop.h"

/// One round of XREADGROUP on streams that are on several shards. The call must be admitted, and must keep its reach
/// until the round ends. None waits for an entry.
///
/// Redis checks every stream before it reads any. So does the first round, since an entry that one shard has delivered
/// cannot go back when another gives an error. If a shard fails all the same, between the check and the read, the
/// client gets the new entries that the others have delivered, and meets the error with its next command.
namespace treering::exec {

Task<Catch> read_group_first(const Request& request, const Pop& pop);

/// For a client that has waited: reads some of its streams.
Task<Catch> read_group_again(const Request& request, const Pop& pop, std::span<const size_t> indices);

}  // namespace treering::exec
