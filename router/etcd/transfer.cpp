#include "etcd/transfer.h"

#include <fmt/core.h>

#include <system_error>

namespace treering::etcd {
namespace {

/// Of a reply, or of one line of a stream.
constexpr size_t max_reply_mb = 16;
constexpr long probe_seconds = 5;

bool is_about_certificates(CURLcode code, std::string_view detail) {
  // In TLS 1.3, a server refuses our certificate with an alert that comes after the handshake.
  const bool alert =
      detail.find("alert") != std::string_view::npos &&
      (detail.find("certificate") != std::string_view::npos || detail.find("unknown ca") != std::string_view::npos);
  return alert || code == CURLE_PEER_FAILED_VERIFICATION || code == CURLE_SSL_CERTPROBLEM ||
         code == CURLE_SSL_CACERT_BADFILE;
}

}  // namespace

template <typename T>
void Transfer::set(CURLoption option, T value) {
  if (easy_ && curl_easy_setopt(easy_.get(), option, value) != CURLE_OK) easy_.reset();
}

Transfer::Transfer(Post post, std::function<void(std::string)> line)
    : post_(std::move(post)),
      line_(std::move(line)),
      headers_(nullptr, curl_slist_free_all),
      easy_(curl_easy_init(), curl_easy_cleanup) {
  add_header("Content-Type: application/json");
  add_header("Expect:");
  // A member with no leader then refuses at once, and ends its watches.
  add_header("Grpc-Metadata-Hasleader: true");
  if (!post_.token.empty()) add_header("Authorization: " + post_.token);
  set(CURLOPT_HTTPHEADER, headers_.get());
  set(CURLOPT_URL, post_.url.c_str());
  set(CURLOPT_POSTFIELDS, post_.body.c_str());
  set(CURLOPT_PROTOCOLS_STR, "http,https");
  set(CURLOPT_PROXY, "");
  set(CURLOPT_HTTP_VERSION, long{CURL_HTTP_VERSION_1_1});

  set(CURLOPT_NOSIGNAL, 1L);
  // Otherwise a name lookup that has timed out is waited for, and holds up every other transfer.
  set(CURLOPT_QUICK_EXIT, 1L);
  set(post_.stream ? CURLOPT_CONNECTTIMEOUT_MS : CURLOPT_TIMEOUT_MS, static_cast<long>(patience.count()));
  // A member that comes back under its name may have a new address.
  set(CURLOPT_DNS_CACHE_TIMEOUT, 0L);
  set(CURLOPT_TCP_KEEPALIVE, 1L);
  set(CURLOPT_TCP_KEEPIDLE, probe_seconds);
  set(CURLOPT_TCP_KEEPINTVL, probe_seconds);

  set(CURLOPT_SSLVERSION, long{CURL_SSLVERSION_TLSv1_2});
  set(CURLOPT_SSL_SESSIONID_CACHE, 0L);
  set_pem(CURLOPT_SSLCERT_BLOB, post_.pem->cert);
  set_pem(CURLOPT_SSLKEY_BLOB, post_.pem->key);
  set_pem(CURLOPT_CAINFO_BLOB, post_.pem->ca);
  if (!post_.pem->ca.empty()) {
    set(CURLOPT_CAINFO, static_cast<const char*>(nullptr));
    set(CURLOPT_CAPATH, static_cast<const char*>(nullptr));
  }

  set(CURLOPT_ERRORBUFFER, detail_.data());
  set(CURLOPT_PREREQFUNCTION, &before_send);
  set(CURLOPT_PREREQDATA, this);
  set(CURLOPT_WRITEFUNCTION, &receive);
  set(CURLOPT_WRITEDATA, this);
}

void Transfer::set_pem(CURLoption option, const std::string& text) {
  curl_blob blob{const_cast<char*>(text.data()), text.size(), CURL_BLOB_COPY};
  if (!text.empty()) set(option, &blob);
}

void Transfer::add_header(const std::string& header) {
  curl_slist* const list = curl_slist_append(headers_.get(), header.c_str());
  if (list == nullptr) easy_.reset();
  if (!headers_) headers_.reset(list);
}

/// libcurl repeats a request whose kept connection closes with no reply, though the server may have carried it out.
int Transfer::before_send(void* self, char*, char*, int, int) {
  Transfer& transfer = *static_cast<Transfer*>(self);
  if (!std::exchange(transfer.response_.sent, true) || !transfer.post_.once) return CURL_PREREQFUNC_OK;
  transfer.response_.error = "the connection closed with no reply";
  return CURL_PREREQFUNC_ABORT;
}

size_t Transfer::receive(char* bytes, size_t, size_t count, void* self) {
  Transfer& transfer = *static_cast<Transfer*>(self);
  std::string& body = transfer.response_.body;
  if (body.size() + count > max_reply_mb << 20) {
    transfer.response_.error = fmt::format("the reply is larger than {} MB", max_reply_mb);
    return 0;
  }
  std::string_view rest(bytes, count);
  for (size_t end = 0; transfer.post_.stream && (end = rest.find('\n')) != std::string_view::npos;) {
    body += rest.substr(0, end);
    rest.remove_prefix(end + 1);
    transfer.line_(std::exchange(body, {}));
  }
  body += rest;
  return count;
}

Response Transfer::finish(CURLcode code) {
  long system_error = 0;
  curl_easy_getinfo(handle(), CURLINFO_RESPONSE_CODE, &response_.status);
  curl_easy_getinfo(handle(), CURLINFO_OS_ERRNO, &system_error);
  if (code == CURLE_OK || !response_.error.empty()) return std::move(response_);
  response_.error = detail_[0] != '\0' ? detail_.data() : curl_easy_strerror(code);
  response_.bad_certificate = is_about_certificates(code, response_.error);
  // libcurl's own words for these hold a measured time, so one fault would not read the same twice.
  if (code == CURLE_OPERATION_TIMEDOUT) response_.error = fmt::format("no answer in {} ms", patience.count());
  if (code == CURLE_COULDNT_CONNECT && system_error != 0)
    response_.error = std::generic_category().message(static_cast<int>(system_error));
  return std::move(response_);
}

}  // namespace treering::etcd
