#pragma once

#include <map>
#include <string>
#include <vector>

#include "net/timer.h"
#include "route/context.h"

namespace treering::route {

class InfoText;

/// What clients sent and got, with the meanings that INFO has in Redis. The shards' own figures lack what the router
/// answers itself, and include what it sends for itself.
struct Tallies {
  struct Command {
    uint64_t calls = 0;  ///< that ran, whether or not they failed
    uint64_t microseconds = 0;
    uint64_t rejected = 0;
    uint64_t failed = 0;
  };

  /// Scripts can invent codes, so past a number of them the rest share one.
  void add_errors(std::string_view code, uint64_t count);
  /// Fills in those of INFO's sections that the text has.
  void describe(InfoText& text) const;

  std::map<std::string, Command, std::less<>> commands;
  std::map<std::string, uint64_t, std::less<>> errors;
  uint64_t per_second = 0;
};

/// One worker's tallies, since the last CONFIG RESETSTAT.
class Stats {
 public:
  explicit Stats(Context& context);

  /// For a call whose reply is being delivered. `row` is its command's place in `Counters::by_command`.
  void count(Call& call, size_t row, uint64_t microseconds) {
    if (row == 0 || call.failed || call.fate != Fate::ran || !is_plain(call.spec->route))
      return count_any(call, microseconds);
    ++by_row_[row].calls;
    by_row_[row].microseconds += microseconds;
  }
  /// For an error that answers no command.
  void count_error(std::string_view code) { others_.add_errors(code, 1); }
  void add_to(Tallies& sum) const;

 private:
  void count_any(Call& call, uint64_t microseconds);
  void count_run(const command::Spec& spec, bool failed, uint64_t microseconds);
  Tallies::Command& tally_of(const command::Spec& spec);
  void reset();
  void sample();

  Context& context_;
  std::vector<Tallies::Command> by_row_;
  Tallies others_;  ///< the errors, the rate, and the commands that were learned from a shard
  net::Timer sampler_;
  net::Time sampled_at_;
  uint64_t commands_at_sample_ = 0;
};

/// Keeps in a call what `Stats::count` needs of its reply, if that is an error or EXEC's.
void note_errors(Call& call, std::string_view reply);

}  // namespace treering::route
