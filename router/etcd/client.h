#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include "base/latch.h"
#include "base/task.h"
#include "config/config.h"
#include "net/loop.h"

/// The part of etcd's v3 API that a fleet uses, through its JSON gateway.
namespace treering::etcd {

/// Names the endpoint and the cause, and no secret.
struct Failure : std::runtime_error {
  enum class Kind : uint8_t {
    unreachable,  ///< nothing was written
    unknown,      ///< a write may have been applied, or may yet be
    refused,      ///< by its settings or ours: a password, a permission, a certificate
  };
  Failure(Kind why, const std::string& what) : std::runtime_error(what), kind(why) {}
  Kind kind;
};

struct Item {
  std::string key;
  std::string value;
  int64_t created = 0;   ///< a revision; 0 if the key has been deleted
  int64_t modified = 0;  ///< a revision
  int64_t lease = 0;
};

struct Snapshot {
  int64_t revision = 0;
  std::vector<Item> items;
};

/// That a key was created, or last modified, at this revision. For a key that does not exist, both are 0.
struct Condition {
  enum class Field : uint8_t { created, modified };
  std::string key;
  Field field;
  int64_t revision;
};

struct Write {
  std::string key;
  std::optional<std::string> value;  ///< none deletes the key
  int64_t lease = 0;
};

/// For one loop's thread; the transfers run on a thread of their own. A call goes to the endpoint that last worked,
/// and then to the others. It throws Failure. The client must outlive its calls and watches.
class Client {
 public:
  Client(net::Loop& loop, config::Fleet settings);
  ~Client();

  /// New credentials and certificates, for later calls.
  void reconfigure(config::Fleet settings);
  /// Fails every call, present and later, and ends the watches.
  void shut();

  /// Linearizable.
  Task<Snapshot> read(const std::string& prefix);
  /// The same, without the values.
  Task<Snapshot> list(const std::string& prefix);
  Task<int64_t> count(const std::string& prefix);
  /// The revision of the write, or nothing if a condition does not hold. One that may have been applied is not sent
  /// again. A write with a lease that has ended fails as `unreachable`.
  Task<std::optional<int64_t>> write_if(const std::vector<Condition>& conditions, const Write& write);

  Task<int64_t> grant(std::chrono::seconds time);
  /// False if the lease has ended.
  Task<bool> keep_alive(int64_t lease);
  Task<> revoke(int64_t lease);

  /// Nothing is called once this is destroyed, which a callback may do.
  using Watch = Latch;
  /// Calls `changed`, in order, for each change under the prefix after the revision. Calls `ended` once if it cannot go
  /// on: the connection is lost, the revision is compacted, the member has no leader, or calls have left its endpoint.
  /// If etcd has passed `after` by the time the watch begins, the first changes come up to 100 ms late.
  Watch watch(std::string prefix, int64_t after, std::function<void(const Item&)> changed, std::function<void()> ended);

 private:
  class State;
  std::unique_ptr<State> state_;
};

}  // namespace treering::etcd
