#pragma once

#include <map>
#include <string>

#include "route/request.h"

namespace treering::route {

/// The commands that the table lacks and a shard has: a module's, or a newer Redis's.
class Learned {
 public:
  struct Entry {
    command::Spec spec;
    bool ask_for_keys;  ///< their positions vary, and only a shard can tell them
  };

  const Entry* find(std::string_view name) const;
  /// Takes one element of the reply to COMMAND INFO.
  void add(std::string_view name, resp::Value description);

 private:
  std::map<std::string, Entry> entries_;
};

/// Whether a newer Redis may take more words than the table does, as 7.2 does with ZRANK's WITHSCORE.
bool may_have_grown(const command::Spec& spec, size_t words);

// Flows for `prepare`.
Task<std::string> learn_command(const Request& request);
Task<std::string> learn_keys(const Request& request);

}  // namespace treering::route
