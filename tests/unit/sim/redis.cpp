#include "sim/redis.h"

#include <fmt/core.h>

#include <algorithm>
#include <cctype>
#include <stdexcept>

#include "base/text.h"
#include "resp/request_framer.h"
#include "resp/writer.h"

namespace treering::sim {
namespace {

/// A word of a command in capitals, or nothing if it has no such word.
std::string capitals(const Words& words, size_t index) {
  std::string word = index < words.size() ? words[index] : "";
  for (char& letter : word) letter = static_cast<char>(std::toupper(static_cast<unsigned char>(letter)));
  return word;
}

}  // namespace

struct Redis::Client {
  Client(size_t number, End& its_end) : id(number), end(its_end) {}

  std::string address() const { return fmt::format("10.1.0.1:{}", 10'000 + id); }

  void read() {
    if (!tls) {
      input += end.take();
      return;
    }
    Buffer plain;
    const bool has_failed = tls->decrypt(end.take(), plain) == net::Tls::Outcome::failed;
    input += plain.view();
    send({});
    if (has_failed) close();
  }
  void send(std::string_view bytes) {
    if (!tls) return end.send(bytes);
    tls->encrypt(bytes);
    while (!tls->output.empty()) end.send(tls->output.take_chunk().view());
  }
  void close() {
    is_closed = true;
    held.clear();
    blocked_in.reset();
    end.close();
  }

  /// A greeting lasts from CLIENT SETNAME to the SELECT behind the read of the mark. The probe's has no such SELECT.
  bool follow_greeting(const Words& words) {
    const std::string name = capitals(words, 0);
    const bool was_at_mark = std::exchange(is_at_mark, false);
    if (name == "CLIENT" && capitals(words, 1) == "SETNAME") is_greeting = true;
    if (!is_greeting) return name == "AUTH" || (was_at_mark && name == "SELECT");
    is_at_mark = name == "HMGET" && words.at(1) == "treering:mark";
    is_greeting = !is_at_mark;
    return true;
  }

  const size_t id;
  End& end;
  std::unique_ptr<net::Tls> tls;
  resp::RequestFramer framer;
  std::string input;
  std::string held;
  unsigned db = 0;
  resp::Protocol protocol = resp::Protocol::resp2;
  std::optional<std::vector<Words>> queued;
  std::optional<Words> blocked_in;
  bool is_greeting = false;
  bool is_at_mark = false;
  bool is_frozen = false;
  bool is_serving = false;
  bool is_closed = false;
};

Redis::Redis(World& world, net::Address address) : address_(std::move(address)), port_(world.listen(address_)) {
  port_.on_accept = [this](End& end) { accept(end); };
}

Redis::~Redis() {
  port_.state = Port::State::refusing;
  port_.on_accept = nullptr;
  drop_connections();
  for (const auto& client : clients_) client->end.on_change = nullptr;
}

Lines Redis::commands() const {
  Lines lines;
  for (const Ran& ran : log_) {
    std::string& line = lines.emplace_back(ran.words[0]);
    for (size_t i = 1; i < ran.words.size(); ++i) line.append(" ").append(ran.words[i]);
  }
  return lines;
}

void Redis::release() {
  is_holding_ = false;
  for (const auto& client : clients_) {
    if (!client->held.empty()) client->send(std::exchange(client->held, {}));
  }
}

void Redis::freeze(std::optional<size_t> id) {
  (id ? clients_.at(*id - 1)->is_frozen : is_frozen_) = true;
}

void Redis::thaw() {
  is_frozen_ = false;
  for (const auto& client : clients_) client->is_frozen = false;
  serve_all();
}

void Redis::drop_connections() {
  for (const auto& client : clients_) client->close();
}

void Redis::restart() {
  drop_connections();
  data_.clear();
  lists_.clear();
  ++restarts_;
}

void Redis::answer(const std::string& name, const std::string& reply) {
  answers_[name] = [reply](const Words&) { return reply; };
}

void Redis::accept(End& end) {
  Client& client = *clients_.emplace_back(std::make_unique<Client>(clients_.size() + 1, end));
  if (tls_) client.tls = std::make_unique<net::Tls>(*tls_, "");
  end.on_change = [this, &client] { serve(client); };
}

void Redis::serve_all() {
  for (const auto& client : clients_) serve(*client);
}

void Redis::serve(Client& client) {
  if (is_frozen_ || client.is_frozen || client.is_closed || std::exchange(client.is_serving, true)) return;
  client.read();
  resp::Framed framed;
  std::string_view rest = client.input;
  while (!rest.empty() && !client.is_closed && !client.blocked_in) {
    const resp::Status status = client.framer.next(rest, {}, framed);
    if (status == resp::Status::partial) break;
    if (status == resp::Status::invalid || rest[0] != '*')
      throw std::runtime_error("a shard was sent bytes that are no command: " + readable(rest, 60));
    rest.remove_prefix(framed.length);
    take(client, Words(framed.command.words.begin(), framed.command.words.end()));
  }
  client.input.erase(0, client.input.size() - rest.size());
  client.is_serving = false;
  if (client.end.has_ended() && (client.held.empty() || client.end.is_closed())) client.close();
}

void Redis::take(Client& client, const Words& words) {
  const std::string name = capitals(words, 0);
  const bool is_greeting = client.follow_greeting(words);
  std::string reply = "+QUEUED\r\n";
  if (client.queued && name != "EXEC" && name != "DISCARD") {
    client.queued->push_back(words);
  } else {
    const unsigned db = client.db;
    reply = run(client, words);
    if (!is_greeting) log_.push_back({client.id, db, words});
  }
  if (is_holding_ && !is_greeting) {
    client.held += reply;
  } else {
    client.send(reply);
  }
  if (lists_.empty()) return;
  for (const auto& other : clients_) {
    if (!other->blocked_in) continue;
    if (const std::string popped = pop(*other, *other->blocked_in); !popped.empty()) unblock(*other, popped);
  }
}

std::string Redis::run(Client& client, const Words& words) {
  const std::string name = capitals(words, 0);
  const std::string full_name = name + " " + capitals(words, 1);
  for (const std::string& key : {full_name, name}) {
    const auto found = answers_.find(key);
    if (found == answers_.end()) continue;
    const std::optional<std::string> reply = found->second(words);
    if (reply && name == "EXEC") client.queued.reset();
    if (reply) return *reply;
  }
  if (std::optional<std::string> reply = run_on_keys(client, words)) return *std::move(reply);
  if (name == "PING") return words.size() > 1 ? resp::bulk(words[1]) : "+PONG\r\n";
  if (name == "ECHO") return resp::bulk(words.at(1));
  if (name == "CLIENT") return run_client(client, words);
  if (name == "EXEC") return exec(client);
  if (name == "INFO") {
    return resp::bulk(fmt::format(
        "redis_version:7.2.4\r\nredis_mode:standalone\r\nrun_id:{}-{}\r\nuptime_in_seconds:100\r\nrole:master\r\n",
        address_.text(), restarts_));
  }
  if (name == "HELLO") {
    if (words.size() > 1 && words[1] == "3") client.protocol = resp::Protocol::resp3;
    return resp::map(1, client.protocol) + resp::bulk("version") + resp::bulk("7.2.4");
  }
  if (name == "SELECT") {
    const int64_t db = parse_integer(words.at(1)).value_or(-1);
    if (db < 0 || db > 15) return resp::error("ERR DB index is out of range");
    client.db = static_cast<unsigned>(db);
  } else if (name == "MULTI") {
    client.queued.emplace();
  } else if (name == "DISCARD") {
    client.queued.reset();
  } else if (name != "AUTH" && name != "WATCH" && name != "UNWATCH") {
    return resp::error("ERR unknown command '" + words[0] + "'");
  }
  return std::string(resp::ok);
}

std::optional<std::string> Redis::run_on_keys(Client& client, const Words& words) {
  const std::string name = capitals(words, 0);
  std::map<std::string, std::string>& strings = data_[client.db];
  const std::string nil(resp::nil(client.protocol));
  const auto get = [&](const std::string& key) { return strings.contains(key) ? resp::bulk(strings[key]) : nil; };
  if (name == "GET") return get(words.at(1));
  if (name == "DBSIZE") return resp::integer(std::ssize(strings));
  if (name == "MGET" || name == "HMGET") {
    const size_t first = name == "MGET" ? 1 : 2;
    std::string reply = resp::array(words.size() - first);
    for (size_t i = first; i < words.size(); ++i) reply += name == "MGET" ? get(words[i]) : nil;
    return reply;
  }
  if (name == "SET" || name == "MSET") {
    for (size_t i = 1; i < (name == "SET" ? 2 : words.size()); i += 2) strings[words.at(i)] = words.at(i + 1);
    return std::string(resp::ok);
  }
  if (name == "INCRBY") {
    const int64_t sum = parse_integer(strings[words.at(1)]).value_or(0) + parse_integer(words.at(2)).value_or(0);
    strings[words[1]] = std::to_string(sum);
    return resp::integer(sum);
  }
  if (name == "DEL" || name == "UNLINK" || name == "EXISTS") {
    size_t count = 0;
    for (size_t i = 1; i < words.size(); ++i)
      count += name == "EXISTS" ? strings.count(words[i]) : strings.erase(words[i]);
    return resp::integer(static_cast<int64_t>(count));
  }
  if (name == "RPUSH") {
    std::deque<std::string>& list = lists_[{client.db, words.at(1)}];
    list.insert(list.end(), words.begin() + 2, words.end());
    return resp::integer(std::ssize(list));
  }
  if (name != "BLPOP") return std::nullopt;
  std::string popped = pop(client, words);
  if (popped.empty() && client.queued) return std::string(resp::nil_array(client.protocol));
  if (popped.empty()) client.blocked_in = words;
  return popped;
}

std::string Redis::run_client(Client& client, const Words& words) {
  const std::string verb = capitals(words, 1);
  if (verb == "INFO") return resp::bulk(fmt::format("id={} addr={} db={}\n", client.id, client.address(), client.db));
  if (verb == "LIST") return resp::bulk("");
  if (verb != "KILL" && verb != "UNBLOCK") return std::string(resp::ok);
  const size_t id = parse_integer(words.at(verb == "KILL" ? 3 : 2)).value_or(0);
  if (id == 0 || id > clients_.size() || clients_[id - 1]->is_closed) return resp::integer(0);
  Client& other = *clients_[id - 1];
  if (verb == "KILL") {
    other.close();
  } else if (!other.blocked_in) {
    return resp::integer(0);
  } else if (capitals(words, 3) == "ERROR") {
    unblock(other, resp::error("UNBLOCKED client unblocked via CLIENT UNBLOCK"));
  } else {
    unblock(other, std::string(resp::nil_array(other.protocol)));
  }
  return resp::integer(1);
}

std::string Redis::exec(Client& client) {
  if (!client.queued) return resp::error("ERR EXEC without MULTI");
  const std::vector<Words> queued = *client.queued;
  std::string reply = resp::array(queued.size());
  for (const Words& words : queued) {
    log_.push_back({client.id, client.db, words});
    reply += run(client, words);
  }
  client.queued.reset();
  return reply;
}

/// BLPOP's reply, or nothing if all of its lists are empty.
std::string Redis::pop(const Client& client, const Words& words) {
  for (size_t i = 1; i + 1 < words.size(); ++i) {
    const auto found = lists_.find({client.db, words[i]});
    if (found == lists_.end()) continue;
    std::string reply = resp::command(words[i], found->second.front());
    found->second.pop_front();
    if (found->second.empty()) lists_.erase(found);
    return reply;
  }
  return {};
}

void Redis::unblock(Client& client, const std::string& reply) {
  client.blocked_in.reset();
  if (is_holding_) {
    client.held += reply;
  } else {
    client.send(reply);
  }
  serve(client);
}

}  // namespace treering::sim
