#pragma once

#include "exec/executor.h"
#include "script/script_cache.h"
#include "shard/batch.h"

namespace treering::script {

/// Scripts and functions. To a client, one that it has loaded is there for any key. So the router remembers each, and
/// sends it to a shard ahead of its first use on a connection.
class Scripts {
 public:
  Scripts(ScriptCache& cache, exec::Executor& executor) : cache_(cache), executor_(executor) {}

  /// Whether a command that uses functions may go now. If not, it is offered again once the shards' have been read.
  bool admits(const Request& request);
  /// Sends the script or the functions that a command will need, unless this connection has had them.
  void load_ahead(const Request& request, shard::Lane& lane);

  /// EVAL, FCALL and their kin.
  Outcome run(const Request& request);
  /// Any shard answers, once it has the functions.
  Task<std::string> ask_any(const Request& request);
  Task<std::string> load(const Request& request);
  Task<std::string> exist(const Request& request);
  Task<std::string> flush(const Request& request);
  Task<std::string> load_functions(const Request& request);
  /// For a command that can remove some.
  Task<std::string> replace_functions(const Request& request);

 private:
  void load_libraries(shard::Lane& lane) const;
  Task<std::string> change_functions(const Request& request, bool removes);
  Task<std::string> learn_libraries(const Request& request);

  ScriptCache& cache_;
  exec::Executor& executor_;
};

}  // namespace treering::script
