#pragma once

#include <memory>
#include <set>
#include <string>
#include <vector>

#include "etcd/watcher.h"

namespace treering::etcd {

/// Takes each call to a member that answers it, and ends the watches at members that do not.
class Gateway {
 public:
  Gateway(net::Loop& loop, config::Fleet settings);

  void reconfigure(config::Fleet settings) { members_.reconfigure(std::move(settings)); }
  void shut();

  struct Call {
    std::string_view path;
    std::string body;
    bool once = false;  ///< it must not be carried out twice
  };
  /// An answer that is `done` or `no_lease`. Throws Failure.
  Task<Answer> call(Call call);
  Client::Watch watch(Watcher::Order order);

  /// For a fault in an answer that has just come.
  Failure failure(Failure::Kind kind, std::string_view why) const;

 private:
  Task<Answer> ask(size_t member, const Call& call);
  Task<Response> send(Post post);
  void end_watches(std::string_view why, const std::function<bool(size_t member)>& where);

  net::Loop& loop_;
  Members members_;
  Http http_;
  std::set<net::Event*> waiting_;
  std::vector<std::weak_ptr<Watcher>> watchers_;
  bool shut_ = false;
};

}  // namespace treering::etcd
