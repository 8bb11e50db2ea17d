#include "control/local_shards.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstring>
#include <stdexcept>

#include "base/log.h"
#include "net/resolve.h"

namespace treering::control {
namespace {

constexpr int not_found_status = 127;

net::Address free_address() {
  const net::Endpoint any_port = net::resolve_now({"127.0.0.1", 0, {}}).endpoints.at(0);
  const net::Socket probe(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0));
  if (bind(probe.descriptor(), any_port.raw(), any_port.length) != 0) {
    throw std::runtime_error(std::string("cannot find a free port on 127.0.0.1: ") + std::strerror(errno));
  }
  return net::Address::parse(net::Endpoint::local(probe.descriptor()).text());
}

/// libuv cannot tie a child to its parent's life, so this forks by itself.
pid_t spawn(uint16_t port, int output) {
  const std::string number = std::to_string(port);
  // A name that no dump has, so that one in the working directory is not loaded.
  const std::string dump = "treering-local-" + std::to_string(getpid()) + "-" + number + ".rdb";
  const std::array<const char*, 12> words{"redis-server", "--bind", "127.0.0.1",    "--port",     number.c_str(),
                                          "--save",       "",       "--dbfilename", dump.c_str(), nullptr};
  const pid_t parent = getpid();
  const pid_t child = fork();
  if (child != 0) return child;
  // Its own process group keeps Ctrl-C from it until the router has finished with it.
  if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent || setpgid(0, 0) != 0) _exit(1);
  dup2(output, STDOUT_FILENO);
  dup2(output, STDERR_FILENO);
  execvp(words[0], const_cast<char* const*>(words.data()));
  _exit(not_found_status);
}

/// Reads the server's log until it is ready. False if it ends first.
bool becomes_ready(int input, std::string& log) {
  std::array<char, 4096> chunk{};
  while (log.find("eady to accept connections") == std::string::npos) {
    const ssize_t count = read(input, chunk.data(), chunk.size());
    if (count > 0) log.append(chunk.data(), count);
    if (count == 0 || (count < 0 && errno != EINTR)) return false;
  }
  return true;
}

int reap(pid_t pid) {
  kill(pid, SIGKILL);
  int status = 0;
  waitpid(pid, &status, 0);
  return status;
}

}  // namespace

LocalShards::~LocalShards() {
  for (const Child& child : children_) reap(child.pid);
}

net::Address LocalShards::start(const std::string& name) {
  // Another program can take the port before the server does.
  constexpr int attempts = 5;
  std::string output;
  for (int attempt = 0; attempt < attempts; ++attempt) {
    net::Address address = free_address();
    std::array<int, 2> ends{};
    if (pipe2(ends.data(), O_CLOEXEC) != 0)
      throw std::runtime_error(std::string("cannot start a shard: ") + std::strerror(errno));
    const net::Socket input(ends[0]);
    const pid_t pid = spawn(address.port, net::Socket(ends[1]).descriptor());
    if (pid < 0) throw std::runtime_error(std::string("cannot start a shard: ") + std::strerror(errno));
    output.clear();
    if (becomes_ready(input.descriptor(), output)) {
      children_.push_back({address, pid});
      log::info("started redis-server as shard {} on {}", name, address.text());
      return address;
    }
    if (const int status = reap(pid);
        output.empty() || (WIFEXITED(status) && WEXITSTATUS(status) == not_found_status)) {
      throw std::runtime_error("--local cannot run redis-server; install it, or put it on PATH");
    }
  }
  throw std::runtime_error("redis-server did not start: " + output.substr(output.rfind('\n', output.size() - 2) + 1));
}

void LocalShards::stop_all_but(const std::vector<config::Shard>& wanted) {
  std::erase_if(children_, [&wanted](const Child& child) {
    const bool unused =
        std::none_of(wanted.begin(), wanted.end(), [&](const auto& shard) { return shard.address == child.address; });
    if (unused) reap(child.pid);
    return unused;
  });
}

std::string LocalShards::name_for(size_t index) {
  return (index < 26 ? "" : name_for(index / 26 - 1)) + static_cast<char>('a' + index % 26);
}

}  // namespace treering::control
