#include "observe/stats.h"

#include <algorithm>

#include "command/table.h"
#include "resp/value.h"

namespace treering::observe {
namespace {

constexpr size_t most_codes = 128;
constexpr size_t longest_code = 30;
constexpr net::Time sample_period{1000};

/// The first word of an error, made safe for a line of INFO. As in Redis, a lone or long word is no code.
std::string code_of(std::string_view error) {
  const size_t space = error.substr(1, longest_code + 1).find(' ');
  if (space == std::string_view::npos) return "ERR";
  std::string code(error.substr(1, space));
  std::ranges::replace_if(
      code, [](char c) { return c == '#' || c == ':' || c == '\r' || c == '\n'; }, '_');
  return code;
}

/// Whether an error is one that a server gives in place of running the command.
bool is_rejection(const command::Spec& spec, std::string_view code) {
  if (code == "CROSSSLOT" || code == "BUSY" || code == "LOADING" || code == "MASTERDOWN") return true;
  // A script that has started passes these on from the commands that it calls.
  return spec.route != command::Route::script &&
         (code == "OOM" || code == "NOPERM" || code == "READONLY" || code == "MISCONF" || code == "NOREPLICAS");
}

void add_command(Tallies& sum, std::string_view name, const Tallies::Command& more) {
  if (more.calls + more.rejected == 0) return;
  Tallies::Command& tally = sum.commands[std::string(name)];
  tally.calls += more.calls;
  tally.microseconds += more.microseconds;
  tally.rejected += more.rejected;
  tally.failed += more.failed;
}

}  // namespace

void Tallies::add_errors(std::string_view code, uint64_t count) {
  errors[std::string(errors.size() < most_codes || errors.contains(code) ? code : "OTHER")] += count;
}

Stats::Stats(Workers<Stats>& workers, net::Loop& loop)
    : workers_(workers),
      loop_(loop),
      durations_(1 + command::table().size()),
      by_row_(durations_.size()),
      sampler_(loop, [this] { sample(); }),
      sampled_at_(loop.now()) {
  workers.push_back(this);
  sampler_.start(sample_period);
}

void Stats::count_any(Trace& trace, uint64_t microseconds) {
  if (trace.failed) count_error(trace.error);
  // Each queued command ran inside EXEC, and gets an equal part of its time.
  for (const Trace::Step& step : trace.steps) {
    if (!step.error.empty()) count_error(step.error);
    count_run(*step.spec, !step.error.empty(), microseconds / trace.steps.size());
  }
  trace.steps = std::vector<Trace::Step>();
  if (trace.spec == nullptr || trace.fate == Fate::unknown || trace.fate == Fate::queued) return;
  if (trace.fate == Fate::rejected || (trace.failed && is_rejection(*trace.spec, trace.error))) {
    ++tally_of(*trace.spec).rejected;
  } else {
    count_run(*trace.spec, trace.failed, microseconds);
  }
}

void Stats::count_run(const command::Spec& spec, bool failed, uint64_t microseconds) {
  if (!failed && spec.has(command::flag::resets_stats)) {
    reset();
    for (Stats* worker : workers_) {
      if (worker != this) worker->loop_.post([worker] { worker->reset(); });
    }
  }
  Tallies::Command& tally = tally_of(spec);
  ++tally.calls;
  tally.microseconds += microseconds;
  tally.failed += failed ? 1 : 0;
}

Tallies::Command& Stats::tally_of(const command::Spec& spec) {
  if (!spec.is_learned()) return by_row_[spec.row];
  const auto found = others_.commands.find(spec.name);
  return found != others_.commands.end() ? found->second : others_.commands[std::string(spec.name)];
}

void Stats::add_to(Tallies& sum) const {
  for (size_t row = 1; row < by_row_.size(); ++row) add_command(sum, command::table()[row - 1].name, by_row_[row]);
  for (const auto& [name, tally] : others_.commands) add_command(sum, name, tally);
  for (const auto& [code, count] : others_.errors) sum.add_errors(code, count);
  sum.per_second += others_.per_second;
}

void Stats::reset() {
  std::ranges::fill(by_row_, Tallies::Command());
  others_ = {};
}

void Stats::sample() {
  const net::Time passed = loop_.now() - std::exchange(sampled_at_, loop_.now());
  others_.per_second = (taken_ - std::exchange(taken_at_sample_, taken_)) * 1000 / passed.count();
  sampler_.start(sample_period);
}

void Stats::note_errors(Trace& trace, std::string_view reply) {
  if (trace.failed) trace.error = code_of(reply);
  // A transaction that was refused or overtaken has run nothing.
  if (!resp::Value(reply).is_aggregate()) return trace.steps.clear();
  std::string_view rest = resp::Value(reply).body();
  for (Trace::Step& step : trace.steps) {
    const std::string_view frame = resp::Value::take(rest).frame();
    if (frame.starts_with('-')) step.error = code_of(frame);
  }
}

}  // namespace treering::observe
