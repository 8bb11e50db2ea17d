#include "exec/pop.h"

#include <cerrno>
#include <cmath>
#include <cstdlib>

#include "base/text.h"

namespace treering::exec {
namespace {

/// In milliseconds. Anything longer counts as for ever.
constexpr int64_t longest_wait = 1'000'000'000'000'000;

Pop::Form form_of(const command::KeySpec& keys) {
  if (keys.kind == command::KeySpec::Kind::streams) return Pop::Form::group;
  if (keys.kind == command::KeySpec::Kind::counted) return Pop::Form::counted;
  return keys.last < 0 ? Pop::Form::single : Pop::Form::move;
}

/// A number as Redis reads one, which allows a plus sign, an exponent and hexadecimal digits.
std::optional<long double> parse_long_double(std::string_view word) {
  constexpr size_t longest = 5119;
  if (word.empty() || word.size() > longest || word[0] <= ' ') return std::nullopt;
  const std::string text(word);
  char* end = nullptr;
  errno = 0;
  const long double number = std::strtold(text.c_str(), &end);
  const bool is_out_of_range = errno == ERANGE && (number == 0 || std::isinf(number));
  if (end != text.c_str() + text.size() || is_out_of_range || std::isnan(number)) return std::nullopt;
  return number;
}

}  // namespace

Pop::Pop(const Request& request) : request_(request), form_(form_of(request.spec.keys)) {
  if (form_ == Form::group) {
    read_group_options();
  } else if (request.spec.route == command::Route::blocking) {
    timeout_at_ = form_ == Form::counted ? 1 : request.command.size() - 1;
    read_seconds();
  }
}

void Pop::read_seconds() {
  const std::optional<long double> seconds = parse_long_double(request_.command[timeout_at_]);
  const long double milliseconds = std::ceil(seconds.value_or(0) * 1000);
  if (!seconds) {
    timeout_error_ = "-ERR timeout is not a float or out of range\r\n";
  } else if (milliseconds < 0) {
    timeout_error_ = "-ERR timeout is negative\r\n";
  } else if (milliseconds > static_cast<long double>(INT64_MAX)) {
    timeout_error_ = "-ERR timeout is out of range\r\n";
  } else if (milliseconds > 0 && milliseconds < longest_wait) {
    limit_ = net::Time(static_cast<int64_t>(milliseconds));
  }
}

/// It steps through the words as `command::parse_stream_read` does, which has found STREAMS.
void Pop::read_group_options() {
  const resp::Command& command = request_.command;
  read_options_.push_back(command[0]);
  for (size_t at = 1, count = 0; at + 1 < request_.plan.keys[0]; at += count) {
    const std::string_view option = command[at];
    const int64_t number = parse_integer(command[at + 1]).value_or(-1);
    count = 2;
    if (same_word(option, "block")) {
      timeout_at_ = at + 1;
      limit_ = number > 0 && number < longest_wait ? std::optional(net::Time(number)) : std::nullopt;
      has_plain_options_ = has_plain_options_ && number >= 0 && number < longest_wait;
      continue;
    }
    if (same_word(option, "group")) {
      group_ = command[at + 1];
      count = 3;
    } else if (same_word(option, "noack")) {
      count = 1;
    } else if (!same_word(option, "count") || number < 0) {
      has_plain_options_ = false;
    }
    for (const std::string_view word : command.words.subspan(at, count)) read_options_.push_back(word);
  }
  has_plain_options_ = has_plain_options_ && !group_.empty();
}

bool Pop::is_sorted() const {
  return (request_.spec.categories & command::categories("sortedset")) != 0;
}

std::string_view Pop::type() const {
  if (form_ == Form::group) return "stream";
  return is_sorted() ? "zset" : "list";
}

bool Pop::takes_last() const {
  if (form_ != Form::counted) return request_.spec.has(flag::pops_last);
  return !after_keys().empty() && same_word(after_keys()[0], is_sorted() ? "max" : "right");
}

std::span<const std::string_view> Pop::after_keys() const {
  return request_.command.words.subspan(request_.plan.keys.back() + 1);
}

std::string Pop::on_keys(std::span<const size_t> indices) const {
  const std::span<const std::string_view> before = request_.command.words.first(request_.plan.keys[0]);
  const std::string count = std::to_string(indices.size());
  std::vector<std::string_view> words(before.begin(), before.end());
  if (form_ == Form::counted) words.back() = count;
  for (const size_t index : indices) words.push_back(key(index));
  for (const std::string_view word : after_keys()) words.push_back(word);
  return resp::bulks(words);
}

std::string Pop::without_blocking(size_t index) const {
  if (form_ == Form::single && is_sorted()) return resp::command(takes_last() ? "ZPOPMAX" : "ZPOPMIN", key(index));
  if (form_ == Form::single) return resp::command(takes_last() ? "RPOP" : "LPOP", key(index));
  std::vector<std::string_view> words{is_sorted() ? "ZMPOP" : "LMPOP", "1", key(index)};
  for (const std::string_view word : after_keys()) words.push_back(word);
  return resp::bulks(words);
}

std::string Pop::reply_from(size_t index, resp::Value taken) const {
  if (form_ == Form::counted || taken.is_error() || taken.is_nil()) return std::string(taken.frame());
  if (!is_sorted()) return resp::array(2).append(resp::bulk(key(index))).append(taken.frame());
  if (taken.size() == 0) return std::string(resp::nil_array(request_.protocol()));
  return resp::array(3).append(resp::bulk(key(index))).append(taken.body());
}

bool is_passing_trouble(const shard::Answer& answer, const shard::Pool& pool) {
  if (answer.failed()) return answer.kind == shard::Answer::Kind::not_sent;
  const resp::Value reply = answer.value();
  if (reply.is_error("READONLY")) return pool.shard().can_move;
  return reply.is_error() && shard::health_shown_by(reply.text()).fault >= shard::Fault::busy;
}

}  // namespace treering::exec
