#include "etcd/watcher.h"

#include "base/log.h"

namespace treering::etcd {

Watcher::Watcher(net::Loop& loop, Http& http, Members& members, Order order)
    : http_(http),
      members_(members),
      member_(members.current()),
      order_(std::move(order)),
      start_(order_.after + 1),
      timer_(loop, [this] {
        const auto keep = shared_from_this();
        cancel();
        order_.ended();
      }) {}

void Watcher::start() {
  if (!members_.needs_login(member_)) return open();
  may_log_in_ = false;
  const auto logged_in = [this](const Response& response) {
    const Answer answer = members_.finish_login(member_, response);
    answer.kind == Answer::Kind::done ? open() : end(answer.why);
  };
  ticket_ = http_.start(members_.login(member_), {logged_in});
}

void Watcher::open() {
  wire::Json request = wire::prefix_range(order_.prefix);
  request["start_revision"] = std::to_string(start_);
  Post post = members_.post(member_, "watch", wire::dump({{"create_request", std::move(request)}}));
  post.stream = true;
  post.once = true;
  timer_.start(patience);
  ticket_ = http_.start(std::move(post),
                        {[this](const Response& response) { end(response.error.empty() ? "closed" : response.error); },
                         [this](const std::string& line) { take(interpret_message(line)); }});
}

void Watcher::take(const Answer& answer) {
  if (answer.kind == Answer::Kind::stale_token && members_.has_password() && may_log_in_ && timer_.running()) {
    timer_.stop();
    members_.forget_token(member_);
    return start();
  }
  if (answer.kind != Answer::Kind::done) return end(answer.why);
  timer_.stop();
  std::vector<Item> items;
  try {
    if (wire::flag(answer.reply, "created")) return accepted(wire::revision(answer.reply));
    for (const wire::Json& event : wire::list(answer.reply, "events"))
      items.push_back(wire::item(wire::field(event, "kv")));
  } catch (const wire::Malformed& error) {
    return end(error.what());
  }
  const auto keep = shared_from_this();
  for (const Item& item : items) {
    if (!over_ && item.modified > order_.after) order_.changed(item);
  }
}

void Watcher::accepted(int64_t revision) {
  // etcd would wait in silence for that revision.
  if (revision < order_.after) return end("the member is behind the revision, or has lost its data");
  // A watch that starts at the very revision of a compaction misses a deletion made there, with no error, so history is
  // asked for from one revision earlier. Only when there is any: etcd serves history up to 100 ms late. No deletion
  // is at revision 1, and 0 would mean "from now".
  if (revision == order_.after || start_ == order_.after || start_ == 1) return;
  start_ = order_.after;
  open();
}

void Watcher::end(std::string_view why) {
  if (over_) return;
  log::debug("the watch at etcd {} has ended: {}", members_.url(member_), why);
  cancel();
  timer_.start(net::Time(0));
}

void Watcher::cancel() {
  over_ = true;
  ticket_.reset();
  timer_.stop();
}

}  // namespace treering::etcd
