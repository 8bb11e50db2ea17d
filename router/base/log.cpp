#include "base/log.h"

#include <spdlog/async.h>
#include <spdlog/sinks/stdout_sinks.h>
#include <spdlog/spdlog.h>

#include <array>
#include <map>

#include "base/text.h"

namespace treering::log {
namespace {

using Clock = std::chrono::steady_clock;

constexpr size_t queued_lines = 1024;
constexpr uint64_t lines_per_window = 50;
constexpr std::chrono::seconds window{10};

spdlog::level::level_enum convert(Level level) {
  constexpr std::array levels{spdlog::level::debug, spdlog::level::info, spdlog::level::warn, spdlog::level::err,
                              spdlog::level::off};
  return levels.at(static_cast<size_t>(level));
}

/// Counts the lines of each format.
class Throttle {
 public:
  /// Nothing if the line is to be dropped; else how many like it have been.
  std::optional<uint64_t> admit(const char* format) {
    const std::lock_guard lock(mutex_);
    auto& [since, lines] = counts_[format];
    const Clock::time_point now = Clock::now();
    if (lines > 0 && now - since < window)
      return ++lines <= lines_per_window ? std::optional<uint64_t>(0) : std::nullopt;
    since = now;
    return std::max(std::exchange(lines, 1), lines_per_window) - lines_per_window;
  }

 private:
  std::mutex mutex_;
  std::map<const char*, std::pair<Clock::time_point, uint64_t>> counts_;
};

}  // namespace

Writer::Writer(Level least) {
  spdlog::init_thread_pool(queued_lines, 1);
  auto logger =
      std::make_shared<spdlog::async_logger>("treering", std::make_shared<spdlog::sinks::stderr_sink_mt>(),
                                             spdlog::thread_pool(), spdlog::async_overflow_policy::overrun_oldest);
  logger->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l %v", spdlog::pattern_time_type::utc);
  spdlog::set_default_logger(std::move(logger));
  set_level(least);
}

Writer::~Writer() {
  spdlog::shutdown();
}

void set_level(Level least) {
  spdlog::default_logger_raw()->set_level(convert(least));
}

void write(Level level, fmt::string_view format, fmt::format_args args) {
  static Throttle throttle;
  spdlog::logger* logger = spdlog::default_logger_raw();
  if (logger == nullptr || !logger->should_log(convert(level))) return;
  const std::optional<uint64_t> dropped = throttle.admit(format.data());
  if (!dropped) return;
  const std::string note = *dropped == 0 ? "" : fmt::format(" (after {} such lines were left out)", *dropped);
  logger->log(convert(level), one_line(fmt::vformat(format, args)) + note);
}

}  // namespace treering::log
