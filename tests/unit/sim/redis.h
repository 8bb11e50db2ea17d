#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "net/tls.h"
#include "sim/world.h"

namespace treering::sim {

using Words = std::vector<std::string>;
using Lines = std::vector<std::string>;

/// Stands in for one Redis, as far as tests of the router's own logic need one. What Redis really does is for the
/// end-to-end tests.
///
/// It answers a lane's greeting, and PING, ECHO, SELECT, GET, MGET, SET, MSET, INCRBY, DEL, UNLINK, EXISTS, DBSIZE,
/// RPUSH, BLPOP (which never times out), MULTI, EXEC, DISCARD, WATCH (which watches nothing), UNWATCH, CLIENT KILL ID
/// and CLIENT UNBLOCK. Any other command is unknown, unless the test gives it an `answer`.
class Redis {
 public:
  Redis(World& world, net::Address address);
  Redis(const Redis&) = delete;
  Redis& operator=(const Redis&) = delete;
  ~Redis();

  const net::Address& address() const { return address_; }
  /// Its connections' ends, and whether it takes new ones. The connection with the id N has the end N - 1.
  Port& port() const { return port_; }
  /// For connections from now on.
  void use_tls(std::shared_ptr<const net::TlsContext> context) { tls_ = std::move(context); }
  /// The strings in one database.
  std::map<std::string, std::string>& data(unsigned db = 0) { return data_[db]; }

  struct Ran {
    size_t connection;  ///< its id
    unsigned db;
    Words words;
  };
  /// The commands that it has run, apart from greetings. A transaction's stand between its MULTI and its EXEC.
  const std::vector<Ran>& log() const { return log_; }
  /// The same, each as one line: "SET k v".
  Lines commands() const;
  void clear_log() { log_.clear(); }

  /// Commands go on running, but their replies wait for `release`. Greetings are still answered.
  void hold() { is_holding_ = true; }
  void release();
  /// Input waits, and does not run until `thaw`, even if its connection has been closed meanwhile.
  /// With no id, this is for every connection, including later ones.
  void freeze(std::optional<size_t> id = std::nullopt);
  void thaw();
  /// Closes every connection, and drops the replies that are held.
  void drop_connections();
  /// The same, and it comes back with no data and another run_id.
  void restart();

  /// The bytes to send in place of running the command, or nothing to run it as usual.
  using Answer = std::function<std::optional<std::string>(const Words&)>;
  /// `name` is in capitals, and may have a second word: "GET", "CLIENT KILL". It applies to greetings too.
  void answer(const std::string& name, Answer answer) { answers_[name] = std::move(answer); }
  void answer(const std::string& name, const std::string& reply);
  void answer_as_usual(const std::string& name) { answers_.erase(name); }

 private:
  struct Client;

  void accept(End& end);
  void serve(Client& client);
  void take(Client& client, const Words& words);
  std::string run(Client& client, const Words& words);
  std::optional<std::string> run_on_keys(Client& client, const Words& words);
  std::string run_client(Client& client, const Words& words);
  std::string exec(Client& client);
  std::string pop(const Client& client, const Words& words);
  void unblock(Client& client, const std::string& reply);
  void serve_all();

  const net::Address address_;
  Port& port_;
  std::shared_ptr<const net::TlsContext> tls_;
  std::vector<std::unique_ptr<Client>> clients_;
  std::map<unsigned, std::map<std::string, std::string>> data_;
  std::map<std::pair<unsigned, std::string>, std::deque<std::string>> lists_;
  std::map<std::string, Answer> answers_;
  std::vector<Ran> log_;
  unsigned restarts_ = 0;
  bool is_holding_ = false;
  bool is_frozen_ = false;
};

}  // namespace treering::sim
