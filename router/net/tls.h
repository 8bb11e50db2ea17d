#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "base/buffer.h"
#include "net/outbox.h"

struct ssl_ctx_st;
struct ssl_st;

namespace treering::net {

struct TlsFiles {
  std::string cert_file;
  std::string key_file;
  std::string ca_file;
};

/// Certificates and keys, read once and shared by threads. TLS 1.2 is the oldest version allowed.
class TlsContext {
 public:
  /// A server with `ca_file` demands a client certificate. A client without one trusts the system's authorities.
  /// Throws std::runtime_error, which names the file and the cause.
  TlsContext(const TlsFiles& files, bool is_server);

 private:
  friend class Tls;
  std::unique_ptr<ssl_ctx_st, void (*)(ssl_ctx_st*)> context_;
};

/// One connection's encryption. It does no I/O: what must be sent to the peer gathers in `output`.
class Tls {
 public:
  /// With a host, this is the client, and the server's certificate must be for that name or address.
  Tls(const TlsContext& context, const std::string& host);

  enum class Outcome : uint8_t { more, ended, failed };
  /// Takes the peer's bytes, and appends what they mean.
  Outcome decrypt(std::string_view bytes, Buffer& plain);
  void encrypt(std::string_view plain);
  void say_goodbye();

  bool is_established() const { return established_; }
  const std::string& failure() const { return failure_; }

  Outbox output;

 private:
  void collect_output();

  std::unique_ptr<ssl_st, void (*)(ssl_st*)> ssl_;
  bool established_ = false;
  std::string failure_;
};

}  // namespace treering::net
