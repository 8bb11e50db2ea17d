#include <sys/resource.h>

#include <csignal>
#include <cstdio>
#include <exception>

#include "base/log.h"
#include "base/text.h"
#include "config/load.h"
#include "server/server.h"

namespace {

/// Each client needs a descriptor, and the usual soft limit is only 1,024.
void raise_descriptor_limit() {
  rlimit limit{};
  if (getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(RLIMIT_NOFILE, &limit);
}

}  // namespace

int main(int argc, char** argv) {
  using namespace treering;
  try {
    config::Startup startup = config::load(argc, argv);
    if (!startup.config) return startup.exit_status;
    log::start(startup.config->log_level);
    std::signal(SIGPIPE, SIG_IGN);
    raise_descriptor_limit();
    server::Server(std::move(*startup.config)).run();
    return 0;
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}\n", one_line(error.what()));
    return 1;
  }
}
