#include "route/slowlog.h"

#include <fmt/core.h>

#include <ctime>

#include "base/text.h"
#include "command/table.h"
#include "net/socket.h"
#include "route/stats.h"

namespace treering::route {
namespace {

constexpr size_t most_entries = 128;
constexpr size_t longest_client_name = 256;
/// When everything is slow, this keeps the log from making it slower.
constexpr uint64_t least_microseconds_between = 200;

/// The words that the start of a request shows, with what is left out noted as Redis does.
std::vector<std::string> words_in(std::string_view head) {
  std::vector<std::string> words;
  size_t at = 0;
  int64_t count = 0;
  resp::read_length(head, at, count);
  for (int64_t length = 0; at < head.size() && resp::read_length(head, at, length) == resp::Status::complete;
       at += length + 2) {
    std::string& word = words.emplace_back(head.substr(at, length));
    if (const int64_t more = length - std::ssize(word); more > 0) word += fmt::format("... ({} more bytes)", more);
  }
  if (const int64_t more = count - std::ssize(words); more > 0)
    words.push_back(fmt::format("... ({} more arguments)", more));
  return words;
}

/// A command that is refused, such as ACL SETUSER or CONFIG SET, is slow when it waits behind one that is.
bool may_hold_password(const command::Spec& spec) {
  return spec.name == "auth" || spec.name == "hello" || spec.name.starts_with("config") ||
         spec.name.starts_with("acl") || spec.route == command::Route::refuse;
}

bool may_be_slow(const command::Spec* spec) {
  return spec == nullptr || spec->route == command::Route::blocking || spec->route == command::Route::ring;
}

}  // namespace

void Slowlog::add(const Call& call, uint64_t microseconds) {
  std::vector<std::string> words = words_in({call.head.data(), call.head_size});
  if (words.size() > 1 && may_hold_password(*call.spec)) words = {words[0], "(redacted)"};
  const Session& session = *call.session;
  const std::string rest = resp::integer(std::time(nullptr)) + resp::integer(static_cast<int64_t>(microseconds)) +
                           resp::bulks(std::vector<std::string_view>(words.begin(), words.end())) +
                           resp::bulk(net::Endpoint::peer(session.connection().descriptor).text()) +
                           resp::bulk(std::string_view(session.name).substr(0, longest_client_name));
  const std::lock_guard lock(mutex_);
  entries_.push_front(resp::array(6) + resp::integer(next_id_++) + rest);
  if (entries_.size() > most_entries) entries_.pop_back();
}

std::string Slowlog::answer(const Request& request) {
  const std::lock_guard lock(mutex_);
  if (request.is("slowlog|len")) return resp::integer(std::ssize(entries_));
  if (request.is("slowlog|reset")) {
    entries_.clear();
    return std::string(resp::ok);
  }
  if (request.command.size() > 3) return command::wrong_arity(request.spec.name);
  const int64_t wanted = request.command.size() == 3 ? parse_integer(request.command[2]).value_or(-2) : 10;
  if (wanted < -1) return resp::error("ERR count should be greater than or equal to -1");
  const size_t count = std::min(static_cast<size_t>(wanted), entries_.size());
  std::string reply = resp::array(count);
  for (size_t i = 0; i < count; ++i) reply += entries_[i];
  return reply;
}

void record(Call& call) {
  Context& context = call.session->context;
  const uint64_t now = context.loop.microseconds();
  const uint64_t took = now - call.started_at;
  const bool in_table = call.spec != nullptr && !call.spec->learned;
  const size_t row = in_table ? 1 + (call.spec - context.counters.first_spec) : 0;
  context.counters.by_command[row].add(took, call.failed);
  context.stats->count(call, row, took);
  if (std::chrono::microseconds(took) < context.config.slowlog_threshold || may_be_slow(call.spec)) return;
  if (now - context.counters.slow_at < least_microseconds_between) return;
  context.counters.slow_at = now;
  context.shared.slowlog->add(call, took);
}

}  // namespace treering::route
