#pragma once

#include <map>
#include <string>
#include <vector>

#include "base/histogram.h"
#include "net/timer.h"
#include "session/call.h"
#include "session/workers.h"

namespace treering::observe {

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

  std::map<std::string, Command, std::less<>> commands;
  std::map<std::string, uint64_t, std::less<>> errors;
  uint64_t per_second = 0;
};

/// One worker's counts of commands. INFO's start over at CONFIG RESETSTAT, and those of the metrics never do.
class Stats {
 public:
  Stats(Workers<Stats>& workers, net::Loop& loop);

  void count_taken() { ++taken_; }
  /// Keeps what `count` needs of a reply that is an error or EXEC's.
  static void note_errors(Trace& trace, std::string_view reply);
  /// For a call whose reply is being delivered.
  void count(Trace& trace, uint64_t microseconds) {
    const size_t row = trace.spec == nullptr ? 0 : trace.spec->row;
    durations_[row].add(microseconds, trace.failed);
    if (row == 0 || trace.failed || trace.fate != Fate::ran || !is_plain(trace.spec->route))
      return count_any(trace, microseconds);
    ++by_row_[row].calls;
    by_row_[row].microseconds += microseconds;
  }
  /// For an error that answers no command.
  void count_error(std::string_view code) { others_.add_errors(code, 1); }

  void add_to(Tallies& sum) const;
  uint64_t taken() const { return taken_; }
  /// By `Spec::row`.
  const std::vector<Histogram>& durations() const { return durations_; }

 private:
  void count_any(Trace& trace, uint64_t microseconds);
  void count_run(const command::Spec& spec, bool failed, uint64_t microseconds);
  Tallies::Command& tally_of(const command::Spec& spec);
  void reset();
  void sample();

  const Workers<Stats>& workers_;
  net::Loop& loop_;
  uint64_t taken_ = 0;
  std::vector<Histogram> durations_;
  std::vector<Tallies::Command> by_row_;
  Tallies others_;  ///< the errors, the rate, and the commands that were learned from a shard
  net::Timer sampler_;
  net::Time sampled_at_;
  uint64_t taken_at_sample_ = 0;
};

}  // namespace treering::observe
