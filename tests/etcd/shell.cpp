// Lets tests/e2e/test_etcd_client.py drive etcd::Client. It takes the router's flags. Each line of input is a call, as
// a JSON list, and each line of output is a call's outcome or a watch's news.
#include <csignal>
#include <iostream>
#include <nlohmann/json.hpp>
#include <thread>

#include "config/load.h"
#include "etcd/client.h"

namespace {

using namespace treering;
using Json = nlohmann::json;

void print(const char* kind, Json value) {
  std::cout << Json::array({kind, std::move(value)}) << std::endl;
}

Json to_json(const etcd::Item& item) {
  return {item.key, item.value, item.created, item.modified, item.lease};
}

Json to_json(const etcd::Snapshot& snapshot) {
  Json items = Json::array();
  for (const etcd::Item& item : snapshot.items) items.push_back(to_json(item));
  return {snapshot.revision, items};
}

class Shell {
 public:
  Shell(net::Loop& loop, config::Fleet settings, std::function<config::Config()> read_again)
      : client_(loop, std::move(settings)), read_again_(std::move(read_again)) {}

  Detached run(Json call) {
    try {
      Json result = co_await carry_out(call);
      print("result", std::move(result));
    } catch (const etcd::Failure& failure) {
      constexpr std::array kinds{"unreachable", "unknown", "refused"};
      print(kinds.at(static_cast<size_t>(failure.kind)), failure.what());
    }
  }

 private:
  Task<Json> carry_out(const Json& call) {
    const std::string verb = call[0];
    const std::string text = call[1].is_string() ? call[1] : "";
    const int64_t number = call[1].is_number() ? call[1].get<int64_t>() : 0;
    Json result;
    if (verb == "read") result = to_json(co_await client_.read(text));
    if (verb == "count") result = co_await client_.count(text);
    if (verb == "grant") result = co_await client_.grant(std::chrono::seconds(number));
    if (verb == "keep_alive") result = co_await client_.keep_alive(number);
    if (verb == "revoke") co_await client_.revoke(number);
    if (verb == "write") {
      const std::optional<int64_t> revision = co_await write(call);
      if (revision) result = *revision;
    }
    if (verb == "watch") watch(text, call[2], call[3]);
    if (verb == "reload") client_.reconfigure(read_again_().fleet);
    if (verb == "shut") client_.shut();
    co_return result;
  }

  Task<std::optional<int64_t>> write(const Json& call) {
    using Field = etcd::Condition::Field;
    etcd::Write change{.key = call[1], .lease = call[3]};
    if (!call[2].is_null()) change.value = call[2].get<std::string>();
    std::vector<etcd::Condition> conditions;
    for (const Json& each : call[4])
      conditions.push_back({each[0], each[1] == "created" ? Field::created : Field::modified, each[2]});
    return client_.write_if(conditions, change);
  }

  void watch(const std::string& prefix, int64_t after, bool first_only) {
    const auto changed = [this, first_only](const etcd::Item& item) {
      if (first_only) watch_.reset();
      print("news", to_json(item));
    };
    watch_ = client_.watch(prefix, after, changed, [this] {
      watch_.reset();
      print("news", "ended");
    });
  }

  etcd::Client client_;
  etcd::Client::Watch watch_;
  std::function<config::Config()> read_again_;
};

}  // namespace

int main(int argc, char** argv) try {
  std::signal(SIGPIPE, SIG_IGN);
  const config::Startup startup = config::load(argc, argv);
  if (!startup.config) return startup.exit_status;
  const log::Writer log_writer(startup.config->log_level);
  net::Loop loop;
  Shell shell(loop, startup.config->fleet, [argc, argv] { return config::load_again(argc, argv); });
  const std::jthread reader([&] {
    for (std::string line; std::getline(std::cin, line);) loop.post([&shell, line] { shell.run(Json::parse(line)); });
    loop.post([&] { loop.stop(); });
  });
  loop.run();
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}
