#pragma once

#include <chrono>
#include <string>

#include "router.h"

namespace treering::admin {

/// The move in an answer to RING STATUS, on one line with no newline. A width of 0 leaves the bar out.
std::string move_text(const Json& ring, size_t bar_width);

/// How a change ended, from the "last_change" of RING STATUS.
std::string outcome_text(const Json& change);

/// Shows a move as it goes: a bar on a terminal, otherwise a line now and then and whenever the state changes.
class Progress {
 public:
  Progress() = default;
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  /// Leaves the cursor at the start of a line.
  ~Progress();

  void update(const Json& ring);
  /// Prints a line that stays.
  void note(const std::string& text);

 private:
  bool mid_line_ = false;
  std::string state_;
  std::chrono::steady_clock::time_point next_line_;
};

}  // namespace treering::admin
