#include "sim/certificate.h"

#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <unistd.h>

#include <filesystem>
#include <stdexcept>

#include "base/latch.h"
#include "net/socket.h"

namespace treering::sim {
namespace {

template <typename T, typename Free>
std::unique_ptr<T, Free> owned(T* object, Free free) {
  if (object == nullptr) throw std::runtime_error("OpenSSL cannot make a certificate");
  return {object, free};
}

/// Ed25519 signatures have one length, so a handshake has the same length in every run of a seed.
void write_key_and_certificate(int descriptor, const std::vector<std::string>& hosts) {
  const auto key = owned(EVP_PKEY_Q_keygen(nullptr, nullptr, "ED25519"), EVP_PKEY_free);
  const auto certificate = owned(X509_new(), X509_free);
  X509* x509 = certificate.get();
  X509_set_version(x509, X509_VERSION_3);
  ASN1_INTEGER_set(X509_get_serialNumber(x509), 1);
  X509_gmtime_adj(X509_getm_notBefore(x509), -3600);
  X509_gmtime_adj(X509_getm_notAfter(x509), 3600);
  X509_NAME* name = X509_get_subject_name(x509);
  X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, reinterpret_cast<const unsigned char*>("shard"), -1, -1, 0);
  X509_set_issuer_name(x509, name);
  X509_set_pubkey(x509, key.get());
  std::string names = "DNS:shard";
  for (const std::string& host : hosts) names.append(",IP:").append(host);
  const auto extension =
      owned(X509V3_EXT_conf_nid(nullptr, nullptr, NID_subject_alt_name, names.c_str()), X509_EXTENSION_free);
  X509_add_ext(x509, extension.get(), -1);
  X509_sign(x509, key.get(), nullptr);

  const auto file = owned(BIO_new_fd(descriptor, BIO_NOCLOSE), BIO_free);
  PEM_write_bio_X509(file.get(), x509);
  PEM_write_bio_PrivateKey(file.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr);
}

}  // namespace

TlsPair make_tls_pair(const std::vector<std::string>& hosts) {
  std::string path = std::filesystem::temp_directory_path() / "treering-certificate-XXXXXX";
  const net::Socket file(mkstemp(path.data()));
  if (!file) throw std::runtime_error("cannot create " + path);
  const Latch remove([&path] { unlink(path.c_str()); });
  write_key_and_certificate(file.descriptor(), hosts);
  return {std::make_shared<net::TlsContext>(net::TlsFiles{.cert_file = path, .key_file = path}, true),
          std::make_shared<net::TlsContext>(net::TlsFiles{.ca_file = path}, false)};
}

}  // namespace treering::sim
