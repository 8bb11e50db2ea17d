#pragma once

#include <openssl/types.h>

#include <memory>
#include <span>
#include <stdexcept>
#include <string_view>
#include <system_error>

#include "endpoint.h"

namespace treering::admin {

/// The client's side of TLS on a blocking socket that it does not own. No data passes until the server's certificate
/// has been verified, with its name.
class Tls {
 public:
  /// The socket failed, timed out or was closed. What TLS itself refuses is a plain std::runtime_error.
  struct Broken : std::system_error {
    using std::system_error::system_error;
  };

  /// Loads the files.
  explicit Tls(const Endpoint& endpoint);

  void shake_hands(int socket);
  void write(std::string_view bytes);
  /// At least one byte, in `buffer`.
  std::string_view read(std::span<char> buffer);

 private:
  template <typename Step>
  void complete(Step step);
  std::runtime_error refusal() const;

  std::string address_;
  std::string name_;
  std::unique_ptr<SSL, void (*)(SSL*)> session_;
};

}  // namespace treering::admin
