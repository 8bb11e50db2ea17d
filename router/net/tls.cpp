#include "net/tls.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <cstring>
#include <stdexcept>

namespace treering::net {
namespace {

constexpr size_t record_bytes = size_t{16} << 10;

std::string take_openssl_error() {
  const unsigned long code = ERR_peek_error();
  const char* reason = ERR_SYSTEM_ERROR(code) ? std::strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);
  std::string text = reason != nullptr ? reason : "unknown error";
  ERR_clear_error();
  return text;
}

void check_file(int status, std::string_view setting, const std::string& path) {
  if (status != 1)
    throw std::runtime_error("cannot use " + std::string(setting) + " " + path + ": " + take_openssl_error());
}

}  // namespace

TlsContext::TlsContext(const TlsFiles& files, bool is_server)
    : context_(SSL_CTX_new(is_server ? TLS_server_method() : TLS_client_method()), SSL_CTX_free) {
  SSL_CTX* context = context_.get();
  if (context == nullptr) throw std::runtime_error("cannot set up TLS: " + take_openssl_error());
  SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
  SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_default_passwd_cb(context, [](char*, int, int, void*) { return 0; });  // rather than ask at the terminal
  if (!files.cert_file.empty()) {
    check_file(SSL_CTX_use_certificate_chain_file(context, files.cert_file.c_str()), "cert_file", files.cert_file);
    check_file(SSL_CTX_use_PrivateKey_file(context, files.key_file.c_str(), SSL_FILETYPE_PEM), "key_file",
               files.key_file);
    check_file(SSL_CTX_check_private_key(context), "key_file", files.key_file);
  }
  if (!files.ca_file.empty()) {
    check_file(SSL_CTX_load_verify_locations(context, files.ca_file.c_str(), nullptr), "ca_file", files.ca_file);
  } else if (!is_server) {
    SSL_CTX_set_default_verify_paths(context);
  }
  if (!is_server || !files.ca_file.empty())
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
}

Tls::Tls(const TlsContext& context, const std::string& host) : ssl_(SSL_new(context.context_.get()), SSL_free) {
  SSL* ssl = ssl_.get();
  if (ssl == nullptr) throw std::bad_alloc();
  SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  if (host.empty()) {
    SSL_set_accept_state(ssl);
    return;
  }
  if (X509_VERIFY_PARAM_set1_ip_asc(SSL_get0_param(ssl), host.c_str()) != 1) {
    SSL_set_hostflags(ssl, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    if (SSL_set1_host(ssl, host.c_str()) != 1) throw std::bad_alloc();
    SSL_set_tlsext_host_name(ssl, host.c_str());
  }
  SSL_connect(ssl);
  ERR_clear_error();
  collect_output();
}

Tls::Outcome Tls::decrypt(std::string_view bytes, Buffer& plain) {
  SSL* ssl = ssl_.get();
  ERR_clear_error();
  int count = 0;
  // A record at a time, since a memory BIO keeps its largest size.
  do {
    const std::string_view piece = bytes.substr(0, record_bytes);
    bytes.remove_prefix(piece.size());
    BIO_write(SSL_get_rbio(ssl), piece.data(), static_cast<int>(piece.size()));
    while ((count = SSL_read(ssl, plain.room(record_bytes), record_bytes)) > 0) plain.commit(count);
  } while (!bytes.empty() && SSL_get_error(ssl, count) == SSL_ERROR_WANT_READ);
  const int error = SSL_get_error(ssl, count);
  established_ = established_ || SSL_is_init_finished(ssl) == 1;
  collect_output();
  if (error == SSL_ERROR_WANT_READ) return Outcome::more;
  if (error == SSL_ERROR_ZERO_RETURN) return Outcome::ended;
  const long verdict = SSL_get_verify_result(ssl);
  failure_ = "TLS failed: " + take_openssl_error();
  if (verdict != X509_V_OK) failure_.append(": ").append(X509_verify_cert_error_string(verdict));
  return Outcome::failed;
}

void Tls::encrypt(std::string_view plain) {
  for (size_t at = 0; at < plain.size() && failure_.empty(); at += record_bytes) {
    if (SSL_write(ssl_.get(), plain.data() + at, static_cast<int>(std::min(record_bytes, plain.size() - at))) <= 0)
      failure_ = "TLS failed while writing: " + take_openssl_error();
    collect_output();
  }
}

void Tls::say_goodbye() {
  if (!established_ || !failure_.empty() || (SSL_get_shutdown(ssl_.get()) & SSL_SENT_SHUTDOWN) != 0) return;
  SSL_shutdown(ssl_.get());
  collect_output();
}

void Tls::collect_output() {
  BIO* bio = SSL_get_wbio(ssl_.get());
  if (const size_t pending = BIO_ctrl_pending(bio); pending > 0) {
    Buffer bytes;
    bytes.commit(std::max(BIO_read(bio, bytes.room(pending), static_cast<int>(pending)), 0));
    output.append(std::move(bytes));
  }
}

}  // namespace treering::net
