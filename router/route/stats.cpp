#include "route/stats.h"

#include <fmt/core.h>

#include "command/table.h"
#include "route/info_text.h"

namespace treering::route {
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

void Tallies::describe(InfoText& text) const {
  uint64_t all_calls = 0;
  text.reset("Commandstats", true);
  for (const auto& [name, each] : commands) {
    all_calls += each.calls;
    const double mean = static_cast<double>(each.microseconds) / static_cast<double>(std::max<uint64_t>(each.calls, 1));
    text.set("Commandstats", "cmdstat_" + name,
             fmt::format("calls={},usec={},usec_per_call={:.2f},rejected_calls={},failed_calls={}", each.calls,
                         each.microseconds, mean, each.rejected, each.failed));
  }
  uint64_t all_errors = 0;
  text.reset("Errorstats", true);
  for (const auto& [code, count] : errors) {
    all_errors += count;
    text.set("Errorstats", "errorstat_" + code, fmt::format("count={}", count));
  }
  text.set("Stats", "total_commands_processed", std::to_string(all_calls));
  text.set("Stats", "instantaneous_ops_per_sec", std::to_string(per_second));
  text.set("Stats", "total_error_replies", std::to_string(all_errors));
}

Stats::Stats(Context& context)
    : context_(context),
      by_row_(1 + command::table().size()),
      sampler_(context.loop, [this] { sample(); }),
      sampled_at_(context.loop.now()) {
  sampler_.start(sample_period);
}

void Stats::count_any(Call& call, uint64_t microseconds) {
  if (call.failed) count_error(call.error);
  // Each queued command ran inside EXEC, and gets an equal part of its time.
  for (const Call::Step& step : call.steps) {
    if (!step.error.empty()) count_error(step.error);
    count_run(*step.spec, !step.error.empty(), microseconds / call.steps.size());
  }
  call.steps = std::vector<Call::Step>();
  if (call.spec == nullptr || call.fate == Fate::unknown || call.fate == Fate::queued) return;
  if (call.fate == Fate::rejected || (call.failed && is_rejection(*call.spec, call.error))) {
    ++tally_of(*call.spec).rejected;
  } else {
    count_run(*call.spec, call.failed, microseconds);
  }
}

void Stats::count_run(const command::Spec& spec, bool failed, uint64_t microseconds) {
  if (!failed && spec.name == "config|resetstat") {
    reset();
    for (Context* worker : context_.shared.workers) {
      if (worker != &context_) worker->loop.post([worker] { worker->stats->reset(); });
    }
  }
  Tallies::Command& tally = tally_of(spec);
  ++tally.calls;
  tally.microseconds += microseconds;
  tally.failed += failed ? 1 : 0;
}

Tallies::Command& Stats::tally_of(const command::Spec& spec) {
  if (!spec.learned) return by_row_[1 + (&spec - context_.counters.first_spec)];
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
  const net::Time passed = context_.loop.now() - std::exchange(sampled_at_, context_.loop.now());
  const uint64_t commands = context_.counters.commands;
  others_.per_second = (commands - std::exchange(commands_at_sample_, commands)) * 1000 / passed.count();
  sampler_.start(sample_period);
}

void note_errors(Call& call, std::string_view reply) {
  if (call.failed) call.error = code_of(reply);
  // A transaction that was refused or overtaken has run nothing.
  if (!resp::Value(reply).is_aggregate()) return call.steps.clear();
  std::string_view rest = resp::Value(reply).body();
  for (Call::Step& step : call.steps) {
    const std::string_view frame = resp::Value::take(rest).frame();
    if (frame.starts_with('-')) step.error = code_of(frame);
  }
}

}  // namespace treering::route
