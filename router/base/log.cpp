#include "base/log.h"

#include <poll.h>
#include <spdlog/async.h>
#include <spdlog/sinks/base_sink.h>
#include <spdlog/spdlog.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <climits>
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

/// Standard error. It waits for room instead of blocking in a write, so that a log which no one reads cannot keep the
/// process from ending.
class ErrorSink final : public spdlog::sinks::base_sink<std::mutex> {
 public:
  void give_up_soon() { give_up_at_ = Clock::now() + std::chrono::seconds(1); }

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    spdlog::memory_buf_t line;
    formatter_->format(message, line);
    for (size_t done = 0; done < line.size() && wait_for_room();) {
      const ssize_t written =
          ::write(STDERR_FILENO, line.data() + done, std::min<size_t>(line.size() - done, PIPE_BUF));
      if (written < 0 && errno != EINTR && errno != EAGAIN) return;
      done += std::max<ssize_t>(written, 0);
    }
  }
  void flush_() override {}

  bool wait_for_room() const {
    constexpr int look_again_ms = 100;
    pollfd wanted{STDERR_FILENO, POLLOUT, 0};
    for (int wait = 0; poll(&wanted, 1, wait) <= 0; wait = look_again_ms) {
      if (Clock::now() >= give_up_at_.load()) return false;
    }
    return true;
  }

  std::atomic<Clock::time_point> give_up_at_ = Clock::time_point::max();
};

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
  auto logger = std::make_shared<spdlog::async_logger>("treering", std::make_shared<ErrorSink>(), spdlog::thread_pool(),
                                                       spdlog::async_overflow_policy::overrun_oldest);
  logger->set_pattern("%Y-%m-%dT%H:%M:%S.%eZ %l %v", spdlog::pattern_time_type::utc);
  spdlog::set_default_logger(std::move(logger));
  set_level(least);
}

Writer::~Writer() {
  // Held until the thread has been joined: ThreadSanitizer cannot see the reference counts inside spdlog.
  const std::shared_ptr<spdlog::logger> logger = spdlog::default_logger();
  for (const spdlog::sink_ptr& sink : logger->sinks()) {
    if (const auto own = std::dynamic_pointer_cast<ErrorSink>(sink)) own->give_up_soon();
  }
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
