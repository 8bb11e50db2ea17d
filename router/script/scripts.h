#pragma once

#include "exec/executor.h"
#include "script/script_cache.h"
#include "shard/batch.h"

namespace treering::script {

/// Scripts and functions. To a client, one that it has loaded is there for any key. So the router remembers each, and
/// sends it to a shard ahead of its first use on a connection.
class Scripts {
 public:
  /// `config` is the worker's, which a reload can change.
  Scripts(ScriptCache& cache, exec::Executor& executor, const config::Config& config)
      : cache_(cache), executor_(executor), config_(config) {}

  /// Whether a command that uses functions may go now. If not, it is offered again once the shards' have been read.
  bool admits(const Request& request);
  /// Whether a command that runs a script may touch keys that it does not declare.
  bool may_reach_further(const command::Spec& spec, const resp::Command& command) const;

  // For a command of the route `script` that goes between MULTI and EXEC.

  enum class Use : uint8_t {
    at_once,    ///< on the shard of its keys, by this connection
    stored,     ///< the same, but any router may send the frames later, on a connection that has loaded nothing
    on_copies,  ///< in the reserved database, on copies of its declared keys, and with no effect on anything else
  };
  /// What stands for the command in the block. Whatever must be loaded first is sent on the lane now.
  std::vector<std::string> frames_for(const Request& request, Use use, shard::Lane& lane);

  struct Result {
    std::string reply;
    /// On copies: it tried to touch something else, so the run must be abandoned, and `reply` is the error.
    bool strayed = false;
    /// On copies: the PUBLISH and SPUBLISH commands that it was kept from sending.
    std::vector<std::string> messages = {};
  };
  /// From the replies to those frames.
  Result result_of(const Request& request, Use use, std::span<const resp::Value> replies);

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
  /// Sends the script or the functions that a command will need, unless this connection has had them.
  void load_ahead(const Request& request, shard::Lane& lane);
  void load_libraries(shard::Lane& lane) const;
  Task<std::string> change_functions(const Request& request, bool removes);
  Task<std::string> learn_libraries(const Request& request);

  ScriptCache& cache_;
  exec::Executor& executor_;
  const config::Config& config_;
};

}  // namespace treering::script
