#include <fcntl.h>
#include <malloc.h>
#include <sys/resource.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <exception>

#include "base/log.h"
#include "base/text.h"
#include "config/load.h"
#include "server/server.h"

namespace {

/// Otherwise a socket takes the number: the log would go to it, and libuv aborts when it closes one of these.
void fill_standard_descriptors() {
  for (const int descriptor : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(descriptor, F_GETFD) < 0) open("/dev/null", O_RDWR);
  }
}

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
  fill_standard_descriptors();
  try {
    config::Startup startup = config::load(argc, argv);
    if (!startup.config) return startup.exit_status;
    const log::Writer log_writer(startup.config->log_level);
    std::signal(SIGPIPE, SIG_IGN);
    raise_descriptor_limit();
    // Large buffers go straight back to the system. Left alone, the allocator raises this threshold as they are freed.
    mallopt(M_MMAP_THRESHOLD, 1 << 20);
    mallopt(M_TRIM_THRESHOLD, 8 << 20);
    server::Server(std::move(*startup.config), [argc, argv] { return config::load_again(argc, argv); }).run();
    return 0;
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}\n", one_line(error.what()));
    return 1;
  }
}
