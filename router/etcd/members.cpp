#include "etcd/members.h"

#include <fmt/core.h>

#include <algorithm>

namespace treering::etcd {

Members::Members(config::Fleet settings) : urls_(settings.etcd) {
  reconfigure(std::move(settings));
}

void Members::reconfigure(config::Fleet settings) {
  username_ = std::move(settings.username);
  password_ = std::move(settings.password);
  pem_ = std::make_shared<const config::Pem>(std::move(settings.pem));
  tokens_.assign(size(), std::nullopt);
}

void Members::failed(size_t member) {
  // A token holds an index of etcd's log. A member that has lost its data does not answer until it reaches that index.
  forget_token(member);
  if (current_ == member) current_ = (member + 1) % size();
}

Post Members::post(size_t member, std::string_view path, std::string body) const {
  return {fmt::format("{}/v3/{}", url(member), path), std::move(body), tokens_[member].value_or(""), pem_};
}

Post Members::login(size_t member) const {
  Post request = post(member, "auth/authenticate", wire::dump({{"name", username_}, {"password", password_}}));
  request.token.clear();
  return request;
}

Answer Members::finish_login(size_t member, const Response& response) {
  Answer answer = interpret(response);
  // So that routers can be given their password before etcd asks for it.
  if (answer.kind == Answer::Kind::no_auth) {
    tokens_[member] = "";
    return {Answer::Kind::done};
  }
  if (answer.kind == Answer::Kind::lost) answer.kind = Answer::Kind::not_taken;
  if (answer.kind != Answer::Kind::done) return answer;
  const wire::Json& token = wire::field(answer.reply, "token");
  const std::string text = token.is_string() ? token.get<std::string>() : "";
  if (text.empty() || !std::ranges::all_of(text, [](char c) { return c > ' ' && c <= '~'; }))
    return {Answer::Kind::not_taken, wire::Malformed().what()};
  tokens_[member] = text;
  return answer;
}

}  // namespace treering::etcd
