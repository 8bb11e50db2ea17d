#include "tls.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <cerrno>

namespace treering::admin {
namespace {

std::string tls_reason() {
  const auto error = ERR_peek_error();
  if (ERR_SYSTEM_ERROR(error)) return std::generic_category().message(ERR_GET_REASON(error));
  const char* reason = ERR_reason_error_string(error);
  return reason == nullptr ? "unknown error" : reason;
}

void require_loaded(int result, std::string_view what, const std::string& path) {
  if (result != 1) throw std::runtime_error(fmt::format("cannot read {} in PEM from {}: {}", what, path, tls_reason()));
}

void load_identity(SSL_CTX* context, const TlsOptions& options) {
  const std::string& key = options.key_file.empty() ? options.cert_file : options.key_file;
  // In this order, a key that does not match is dropped and not reported as unreadable.
  const int key_loaded = SSL_CTX_use_PrivateKey_file(context, key.c_str(), SSL_FILETYPE_PEM);
  require_loaded(key_loaded, "a private key (--key)", key);
  require_loaded(SSL_CTX_use_certificate_chain_file(context, options.cert_file.c_str()), "a certificate (--cert)",
                 options.cert_file);
  if (SSL_CTX_check_private_key(context) != 1) {
    throw std::runtime_error(fmt::format("the key in {} is not that of the certificate in {}", key, options.cert_file));
  }
}

SSL* new_session(const TlsOptions& options) {
  ERR_clear_error();
  const std::unique_ptr<SSL_CTX, void (*)(SSL_CTX*)> context(SSL_CTX_new(TLS_client_method()), SSL_CTX_free);
  if (!context) throw std::runtime_error("cannot start TLS: " + tls_reason());
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER, nullptr);
  // RESP shows by itself where a reply is cut short.
  SSL_CTX_set_options(context.get(), SSL_OP_IGNORE_UNEXPECTED_EOF);
  if (options.ca_file.empty()) {
    SSL_CTX_set_default_verify_paths(context.get());
  } else {
    require_loaded(SSL_CTX_load_verify_file(context.get(), options.ca_file.c_str()), "certificates (--cacert)",
                   options.ca_file);
  }
  if (!options.cert_file.empty()) load_identity(context.get(), options);
  return SSL_new(context.get());
}

std::string expected_name(const Endpoint& endpoint) {
  if (!endpoint.tls.server_name.empty()) return endpoint.tls.server_name;
  return endpoint.socket.empty() ? endpoint.host : "localhost";
}

}  // namespace

Tls::Tls(const Endpoint& endpoint)
    : address_(endpoint.text()), name_(expected_name(endpoint)), session_(new_session(endpoint.tls), SSL_free) {
  if (!session_) throw std::bad_alloc();
  // An IP address is verified as one, and SNI cannot carry it.
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(session_.get()), name_.c_str()) == 1) return;
  SSL_set_hostflags(session_.get(), X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
  if (SSL_set1_host(session_.get(), name_.c_str()) != 1 ||
      SSL_set_tlsext_host_name(session_.get(), name_.c_str()) != 1) {
    throw std::runtime_error(fmt::format("\"{}\" cannot be the name of a TLS server", name_));
  }
}

template <typename Step>
void Tls::complete(Step step) {
  for (;;) {
    ERR_clear_error();
    errno = 0;
    const int result = step();
    const int cause = errno;
    if (result == 1) return;
    if (SSL_get_error(session_.get(), result) == SSL_ERROR_SSL) throw refusal();
    // A socket with a time limit is interrupted by Ctrl-Z and fg.
    if (cause != EINTR) throw Broken(cause == 0 ? ECONNRESET : cause, std::generic_category());
  }
}

std::runtime_error Tls::refusal() const {
  const auto verdict = SSL_get_verify_result(session_.get());
  if (verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH) {
    return std::runtime_error(
        fmt::format("the certificate of {} is not for {}; give a name that it has, with -h or --sni", address_, name_));
  }
  if (verdict != X509_V_OK) {
    return std::runtime_error(fmt::format("the certificate of {} is not trusted: {}; --cacert names its authority",
                                          address_, X509_verify_cert_error_string(verdict)));
  }
  const int reason = ERR_GET_REASON(ERR_peek_error());
  std::string_view advice;
  if (reason == SSL_R_WRONG_VERSION_NUMBER) advice = "; if it does not use TLS, leave out --tls";
  if (reason == SSL_R_TLSV13_ALERT_CERTIFICATE_REQUIRED || reason == SSL_R_TLSV1_ALERT_UNKNOWN_CA) {
    advice = "; give a certificate that it trusts, with --cert and --key";
  }
  return std::runtime_error(fmt::format("TLS with {} failed: {}{}", address_, tls_reason(), advice));
}

void Tls::shake_hands(int socket) {
  if (SSL_set_fd(session_.get(), socket) != 1) throw std::bad_alloc();
  complete([&] { return SSL_connect(session_.get()); });
}

void Tls::write(std::string_view bytes) {
  size_t size = 0;
  try {
    complete([&] { return SSL_write_ex(session_.get(), bytes.data(), bytes.size(), &size); });
  } catch (const Broken& error) {
    // In TLS 1.3 a server refuses a client's certificate after the handshake, and its reason may be waiting.
    char byte = 0;
    if (error.code().value() != EAGAIN) read({&byte, 1});
    throw;
  }
}

std::string_view Tls::read(std::span<char> buffer) {
  size_t size = 0;
  complete([&] { return SSL_read_ex(session_.get(), buffer.data(), buffer.size(), &size); });
  return {buffer.data(), size};
}

}  // namespace treering::admin
