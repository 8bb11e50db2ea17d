#include "progress.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <cstdio>
#include <nlohmann/json.hpp>
#include <utility>

#include "base/text.h"
#include "terminal.h"
#include "words.h"

namespace treering::admin {
namespace {

std::string duration_text(double seconds, int decimals = 1) {
  const int64_t whole = std::llround(seconds);
  if (whole >= 3600) return fmt::format("{} h {} min", whole / 3600, whole / 60 % 60);
  if (whole >= 60) return fmt::format("{} min {} s", whole / 60, whole % 60);
  return fmt::format("{:.{}f} s", seconds, whole < 10 ? decimals : 0);
}

}  // namespace

std::string move_text(const Json& ring, size_t bar_width) {
  const Json& move = ring.at("move");
  std::string text = fmt::format("{}{}: ", move.at("aborting").get<bool>() ? "aborting " : "",
                                 move.at("description").get<std::string>());
  const bool paused = !move.at("paused").is_null();
  const auto moved = move.at("moved").get<double>();
  const double total = std::max(move.at("total").get<double>(), moved);
  if (ring.at("state") == "preparing") {
    text += "preparing";
  } else {
    if (bar_width > 0 && !paused) text += bar(moved / std::max(total, 1.0), bar_width) + " ";
    text += fmt::format("{:.0f} of about {:.0f} keys", moved, total);
    if (!paused) text += fmt::format(", {:.0f}/s", move.at("keys_per_second").get<double>());
    const Json& left = move.at("seconds_left");
    if (!paused && !left.is_null())
      text += fmt::format(", {} left", duration_text(std::max(left.get<double>(), 1.0), 0));
  }
  if (move.at("conflicts") != 0) text += ", conflicts: " + count_text(move.at("conflicts"));
  if (paused) text += ", paused: " + move.at("paused").get<std::string>();
  return one_line(text);
}

std::string outcome_text(const Json& change) {
  std::string text = fmt::format("{}: {}, {} keys moved in {}", change.at("description").get<std::string>(),
                                 change.at("outcome").get<std::string>(), count_text(change.at("moved")),
                                 duration_text(change.at("seconds").get<double>()));
  if (change.at("conflicts") != 0) {
    text += fmt::format("; conflicts: {} (keys found on both shards; see the router's log)",
                        count_text(change.at("conflicts")));
  }
  return one_line(text);
}

Progress::~Progress() {
  if (mid_line_) static_cast<void>(std::fputc('\n', stdout));
  static_cast<void>(std::fflush(stdout));
}

void Progress::update(const Json& ring) {
  constexpr size_t bar_width = 20;
  constexpr std::chrono::seconds between_lines{2};
  const Json& move = ring.at("move");
  const std::string state = ring.at("state").dump() + move.at("aborting").dump() + move.at("paused").dump();
  const bool changed = std::exchange(state_, state) != state;
  const auto now = std::chrono::steady_clock::now();
  if (!move.at("paused").is_null()) {
    // The reason can be longer than a terminal is wide, so it gets a line that wraps.
    if (changed) note(move_text(ring, 0));
  } else if (terminal_height()) {
    redraw_line(move_text(ring, bar_width));
    mid_line_ = true;
  } else if (changed || now >= next_line_) {
    note(move_text(ring, 0));
    next_line_ = now + between_lines;
  }
}

void Progress::note(const std::string& text) {
  if (std::exchange(mid_line_, false)) redraw_line("");
  show(one_line(text) + "\n");
}

}  // namespace treering::admin
