#pragma once

#include <map>
#include <string>

#include "resp/value.h"
#include "session/request.h"
#include "session/sessions.h"

namespace treering::dispatch {

/// The commands that the table lacks and a shard has: a module's, or a newer Redis's.
class Learned {
 public:
  struct Entry {
    command::Spec spec;
    bool ask_for_keys;  ///< their positions vary, and only a shard can tell them
  };

  explicit Learned(Sessions& sessions) : found_keys_(sessions) {}

  /// Whether a newer Redis may take more words than the table does, as 7.2 does with ZRANK's WITHSCORE.
  static bool may_have_grown(const command::Spec& spec, size_t words);

  const Entry* find(std::string_view name) const;
  /// What `learn_keys` has found for the client's next command, or null.
  const command::Positions* keys_of(const Session& session) const;
  /// For a command that was prepared, once it is taken.
  void forget(Session& session) const { found_keys_.erase(session); }

  // Flows for `prepare`.
  Task<std::string> learn_command(const Request& request);
  Task<std::string> learn_keys(const Request& request);

 private:
  struct FoundKeys : ClientState {
    command::Positions positions;
  };

  /// Takes one element of the reply to COMMAND INFO.
  void add(std::string_view name, resp::Value description);

  std::map<std::string, Entry> entries_;
  const PerClient<FoundKeys> found_keys_;
};

}  // namespace treering::dispatch
