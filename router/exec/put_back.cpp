#include "exec/put_back.h"

#include <algorithm>

#include "base/log.h"
#include "base/text.h"
#include "exec/put_back.lua.h"

namespace treering::exec {
namespace {

/// The command that undoes a pop, without its key.
std::vector<std::string_view> undoing(const Pop& pop, resp::Value reply) {
  const bool is_single = pop.form() == Pop::Form::single;
  if (pop.is_sorted()) {
    // NX: a member that has been added again since keeps its newer score.
    if (is_single) return {"ZADD", "NX", reply[2].text(), reply[1].text()};
    std::vector<std::string_view> words{"ZADD", "NX"};
    for (const resp::Value pair : reply[1].elements()) words.insert(words.end(), {pair[1].text(), pair[0].text()});
    return words;
  }
  std::vector<std::string_view> words{pop.takes_last() ? "RPUSH" : "LPUSH"};
  if (is_single) words.push_back(reply[1].text());
  for (const resp::Value element : reply[1].elements()) words.push_back(element.text());
  std::reverse(words.begin() + 1, words.end());
  return words;
}

}  // namespace

Task<bool> put_back(const Request& request, const Pop& pop, const Catch& caught) {
  const resp::Value reply(caught.reply);
  const std::string_view key = reply[0].text();
  const std::vector<std::string_view> undo = undoing(pop, reply);
  shard::Lane& lane = caught.source->lane(request.mode);

  std::vector<std::string_view> words = undo;
  words.insert(words.begin() + 1, key);
  shard::Answer answer = co_await shard::ask(lane, resp::bulks(words));
  if (answer.value().is_error("OOM ")) {
    const std::string missing = std::string(own_prefix) + "missing";
    words = {"EVAL", lua::put_back, "2", key, missing};
    words.insert(words.end(), undo.begin(), undo.end());
    answer = co_await shard::ask(lane, resp::bulks(words));
  }
  if (!answer.is_error()) co_return true;
  log::warn("client {} has left, and what was popped for it from \"{}\" may be lost, since it cannot be put back: {}",
            request.session.id, readable(key, 128), answer.value().text());
  co_return false;
}

}  // namespace treering::exec
