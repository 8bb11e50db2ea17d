#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "etcd/answer.h"
#include "etcd/transfer.h"

namespace treering::etcd {

/// The endpoints: which one is in use, and the login at each.
class Members {
 public:
  explicit Members(config::Fleet settings);
  /// Takes the credentials and certificates.
  void reconfigure(config::Fleet settings);

  size_t size() const { return urls_.size(); }
  size_t current() const { return current_; }
  const std::string& url(size_t member) const { return urls_[member]; }
  void worked(size_t member) { current_ = member; }
  void failed(size_t member);

  /// A request with the member's token, if there is one.
  Post post(size_t member, std::string_view path, std::string body) const;

  bool has_password() const { return !username_.empty(); }
  bool needs_login(size_t member) const { return has_password() && !tokens_[member]; }
  Post login(size_t member) const;
  /// Keeps the token. The answer is `done` if requests can follow.
  Answer finish_login(size_t member, const Response& response);
  void forget_token(size_t member) { tokens_[member].reset(); }

 private:
  const std::vector<std::string> urls_;
  std::string username_;
  std::string password_;
  std::shared_ptr<const config::Pem> pem_;
  std::vector<std::optional<std::string>> tokens_;  ///< empty text where authentication is off
  size_t current_ = 0;
};

}  // namespace treering::etcd
