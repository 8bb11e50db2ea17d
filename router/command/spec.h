#pragma once

#include <cstdint>
#include <string_view>

namespace treering::command {

/// Where a command's keys are among its words.
struct KeySpec {
  enum class Kind : uint8_t {
    none,
    range,          ///< from `first` to `last` (negative: from the end), every `step`
    counted,        ///< the word at `first` says how many keys follow it
    store_counted,  ///< a destination, then as `counted`
    streams,        ///< the first half of the words after STREAMS
    sort,           ///< the first word, and the one after STORE
    georadius,      ///< the first word, and the one after STORE or STOREDIST among the options from `first` on
  };
  Kind kind = Kind::none;
  int16_t first = 0;
  int16_t last = 0;
  int16_t step = 1;
};

enum class Access : uint8_t {
  none,
  read,
  value,  ///< a read whose answer depends on nothing but the values of its keys
  write,  ///< with no keys: may change every key
};

/// The way that a command runs.
/// The functions below rely on the order.
enum class Route : uint8_t {
  forward,
  split,
  gather,
  blocking,
  script,
  broadcast,
  keyspace,
  anywhere,
  transaction,
  pubsub,
  connection,
  clients,
  info,
  ring,
  refuse,
  container,  ///< only its subcommands run
};

/// With its keys on one shard, it is one request that does not block.
constexpr bool is_plain(Route route) {
  return route <= Route::gather;
}
/// Its keys decide where it runs.
constexpr bool follows_keys(Route route) {
  return route <= Route::script;
}
/// It may need the admin's role, or be refused to everyone.
constexpr bool is_guarded(Route route) {
  return route >= Route::clients;
}

struct Spec {
  std::string_view name;  ///< lower case; a subcommand is "object|encoding"
  int arity;              ///< the number of words, or the least number if negative
  KeySpec keys;
  Access access;
  Route route;
  std::string_view note = {};  ///< why it is refused
  bool learned = false;        ///< from a shard, since the table lacks it

  bool accepts(size_t words) const {
    return arity < 0 ? words >= static_cast<size_t>(-arity) : words == static_cast<size_t>(arity);
  }
  bool has_keys() const { return keys.kind != KeySpec::Kind::none; }
};

std::string_view name_of(Access access);
std::string_view name_of(Route route);

}  // namespace treering::command
