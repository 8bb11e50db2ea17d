#pragma once

#include <curl/curl.h>

#include <array>
#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "config/config.h"

namespace treering::etcd {

/// For one endpoint to answer.
constexpr std::chrono::milliseconds patience{2000};

struct Post {
  std::string url;
  std::string body;
  std::string token;
  std::shared_ptr<const config::Pem> pem;
  bool once = false;    ///< not sent again when a kept connection closes under it
  bool stream = false;  ///< the reply is lines, with no end and no time limit
};

struct Response {
  std::string error;  ///< empty if a whole reply came
  bool sent = false;
  bool bad_certificate = false;  ///< ours or the server's
  long status = 0;
  std::string body;
};

/// One POST as a libcurl handle. It goes to the URL's host alone: through no proxy, and after no redirect.
class Transfer {
 public:
  /// `line` gets each line of a stream.
  Transfer(Post post, std::function<void(std::string)> line);
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;

  /// Null if libcurl lacks memory, or an option.
  CURL* handle() const { return easy_.get(); }
  Response finish(CURLcode code);

 private:
  template <typename T>
  void set(CURLoption option, T value);
  void set_pem(CURLoption option, const std::string& text);
  void add_header(const std::string& header);
  static int before_send(void* self, char*, char*, int, int);
  static size_t receive(char* bytes, size_t, size_t count, void* self);

  Post post_;
  std::function<void(std::string)> line_;
  Response response_;
  std::array<char, CURL_ERROR_SIZE> detail_{};
  std::unique_ptr<curl_slist, void (*)(curl_slist*)> headers_;
  std::unique_ptr<CURL, void (*)(CURL*)> easy_;
};

}  // namespace treering::etcd
