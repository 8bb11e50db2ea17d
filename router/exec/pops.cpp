#include "exec/pops.h"

#include <algorithm>

#include "base/text.h"
#include "command/table.h"
#include "exec/group_read.h"
#include "exec/put_back.h"
#include "exec/take.h"

namespace treering::exec {
namespace {

shard::Pool& pool_of_key(const Request& request, std::string_view key) {
  return request.pools[request.pools.topology().owner(key)];
}

/// The ends that a move names, between its keys and its timeout. BRPOPLPUSH names none.
std::span<const std::string_view> ends_of_move(const resp::Command& command) {
  return command.words.subspan(3, command.size() - 4);
}

/// No shard sees a move's words while its source is empty, so the router checks them.
std::string_view objection_to_move(const Request& request, const Pop& pop) {
  const auto is_end = [](std::string_view word) { return same_word(word, "left") || same_word(word, "right"); };
  return std::ranges::all_of(ends_of_move(request.command), is_end) ? pop.timeout_error() : resp::syntax_error;
}

resp::OwnedCommand move_without_blocking(const resp::Command& command) {
  std::vector<std::string_view> words(command.words.begin(), command.words.end() - 1);
  words[0] = ends_of_move(command).empty() ? "RPOPLPUSH" : "LMOVE";
  return resp::OwnedCommand(words);
}

/// Nil says that every key has stayed empty, which is not known of a key whose shard is down.
std::string reply_at_timeout(const Request& request, const Pop& pop) {
  for (size_t i = 0; i < pop.size(); ++i) {
    const shard::Shard& shard = pool_of_key(request, pop.key(i)).shard();
    if (shard.is_down()) return shard.error_for(shard.health());
  }
  return std::string(resp::nil_array(request.protocol()));
}

}  // namespace

Task<std::string> Pops::run(const Request& request) {
  const Pop pop(request);
  std::optional<net::Time> deadline = pop.limit();
  // The loop's clock is in whole milliseconds, and the wait must not end early.
  if (deadline) *deadline += request.loop().now() + net::Time(1);
  std::optional<Standby> standby;
  if (pop.blocks()) standby.emplace(clients_, request);

  Catch caught = co_await first_round(request, pop);
  if (!caught.reply.empty()) co_return co_await hand_over(request, pop, std::move(caught));
  if (!standby) co_return std::string(resp::nil_array(request.protocol()));
  co_return co_await wait(request, pop, *standby, deadline);
}

Task<std::string> Pops::wait(const Request& request, const Pop& pop, Standby& standby,
                             std::optional<net::Time> deadline) {
  Session& session = request.session;
  const auto is_over = [&] { return deadline && request.loop().now() >= *deadline; };
  Waitlists::Ticket ticket(waitlists_, request, pop, standby);
  while (true) {
    request.call->set_reach({});
    ticket.rest();
    if (!session.has_input_ended() && is_over()) co_return reply_at_timeout(request, pop);
    if (!session.has_input_ended() && !ticket.has_turn()) co_await standby.sleep(deadline);
    if (!standby.unblocked_with().empty()) co_return standby.unblocked_with();
    if (session.has_input_ended()) co_return clients_.give_up(session);
    if (!ticket.has_turn()) continue;

    const std::string error = co_await readmit_(request);
    if (!error.empty()) co_return error;
    if (session.has_input_ended()) co_return clients_.give_up(session);
    Catch caught = co_await further_round(request, pop, ticket.claim_keys());
    if (!caught.reply.empty()) co_return co_await hand_over(request, pop, std::move(caught));
  }
}

Task<Catch> Pops::first_round(const Request& request, const Pop& pop) {
  if (pop.form() == Pop::Form::group) co_return co_await read_group_first(request, pop);
  if (pop.form() != Pop::Form::move) co_return co_await take_first(request, pop);
  const std::string_view objection = objection_to_move(request, pop);
  if (!objection.empty()) co_return Catch{std::string(objection)};
  co_return co_await try_move(request, pop, false);
}

Task<Catch> Pops::further_round(const Request& request, const Pop& pop, std::vector<size_t> indices) {
  if (pop.form() == Pop::Form::group) co_return co_await read_group_again(request, pop, indices);
  if (pop.form() == Pop::Form::move) co_return co_await try_move(request, pop, true);
  co_return co_await take_again(request, pop, indices);
}

Task<Catch> Pops::try_move(const Request& request, const Pop& pop, bool has_waited) {
  // A transaction costs much more than this question, and holds up other clients of both keys.
  shard::Pool& source = pool_of_key(request, pop.key(0));
  const shard::Answer type = co_await shard::ask(source.lane(request.mode), resp::command("TYPE", pop.key(0)));
  if (has_waited && is_passing_trouble(type, source)) co_return Catch();
  if (type.is_error()) co_return Catch{type.frame};
  if (type.value().text() == "none" || (has_waited && type.value().text() != pop.type())) co_return Catch();
  if (request.session.has_input_ended()) co_return Catch();

  const resp::OwnedCommand command = move_without_blocking(request.command);
  std::vector<uint32_t> owners;
  const Request move = request.replan(*command::find(command), command, request.plan.keys, owners);
  std::string reply;
  if (move.plan.where == Plan::Where::one_shard) {
    // A ring change has brought the keys together.
    shard::Answer answer = co_await shard::ask(move.lane(move.plan.shard), std::string(command.frame), request.call);
    reply = std::move(answer.frame);
  } else {
    request.call->set_reach({});
    reply = co_await run_atomically_(move);
  }
  if (resp::Value(reply).is_nil()) co_return Catch();
  co_return Catch{std::move(reply)};
}

/// A client that closes its socket looks like one that only half-closes it, so a blocked one counts as gone either way.
/// When the router stops, it ends its clients' input itself, and they still read.
Task<std::string> Pops::hand_over(const Request& request, const Pop& pop, Catch caught) {
  Session& session = request.session;
  const bool has_left = !session.is_open() || (pop.blocks() && session.has_input_ended() && !clients_.are_stopping());
  if (has_left && caught.source != nullptr) {
    const bool is_back = co_await put_back(request, pop, caught);
    if (is_back) co_return clients_.give_up(session);
  }
  co_return std::move(caught.reply);
}

}  // namespace treering::exec
