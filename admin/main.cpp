#include <clocale>
#include <csignal>
#include <cstdio>
#include <exception>
#include <iostream>
#include <stdexcept>

#include "base/text.h"
#include "command_line.h"

int main(int argc, char** argv) {
  using namespace treering;
  // hiredis writes with write(2), so a router that hangs up would otherwise end this program without a word.
  static_cast<void>(std::signal(SIGPIPE, SIG_IGN));
  // The output is UTF-8 in any locale, and tables need the widths of its characters.
  static_cast<void>(std::setlocale(LC_CTYPE, "C.UTF-8"));
  try {
    const int status = admin::run_command_line({argv + 1, argv + argc});
    if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) throw std::runtime_error("cannot write the output");
    return status;
  } catch (const std::exception& error) {
    std::cerr << "treering-admin: " << one_line(error.what()) << '\n';
    return admin::exit_failed;
  }
}
