#include "web/http.h"

#include <fmt/core.h>
#include <http_parser.h>

#include "net/stream.h"
#include "net/timer.h"

namespace treering::web {
namespace {

constexpr size_t most_exchanges = 64;
constexpr size_t most_request_bytes = size_t{16} << 10;
constexpr net::Time exchange_time{10'000};

}  // namespace

class HttpServer::Exchange final : private net::Stream::Handler, private net::Deferred {
 public:
  Exchange(HttpServer& server, net::Socket socket)
      : server_(server), stream_(server.loop_, *this), deadline_(server.loop_, [this] { close(); }) {
    http_parser_init(&parser_, HTTP_REQUEST);
    parser_.data = this;
    stream_.adopt(std::move(socket));
    deadline_.start(exchange_time);
  }

  void close() {
    stream_.close();
    server_.loop_.defer(*this);
  }
  bool is_waiting() const { return stream_.is_open() && !asked_; }

 private:
  void on_input() override {
    http_parser_settings callbacks{};
    callbacks.on_url = [](http_parser* parser, const char* bytes, size_t count) {
      static_cast<Exchange*>(parser->data)->path_.append(bytes, count);
      return 0;
    };
    callbacks.on_message_complete = [](http_parser* parser) {
      static_cast<Exchange*>(parser->data)->asked_ = true;
      return 1;  // stops the parser
    };
    const std::string_view input = stream_.input();
    received_ += input.size();
    const bool parsed = http_parser_execute(&parser_, &callbacks, input.data(), input.size()) == input.size();
    stream_.consume(input.size());
    if (!asked_ && parsed && received_ <= most_request_bytes) return;
    stream_.set_reading(false);
    if (!std::exchange(asked_, true)) return send({400, "bad request\n"});
    head_only_ = parser_.method == HTTP_HEAD;
    if (parser_.method != HTTP_GET && parser_.method != HTTP_HEAD) return send({405, "only GET and HEAD are served\n"});
    answer();
  }

  Detached answer() {
    handling_ = true;
    const Page page = co_await server_.handler_(path_.substr(0, path_.find('?')));
    handling_ = false;
    send(page);
  }

  void send(const Page& page) {
    stream_.output().append(
        fmt::format("HTTP/1.1 {} {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: "
                    "{}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
                    page.status, http_status_str(static_cast<http_status>(page.status)), page.text.size()));
    if (!head_only_) stream_.output().append(page.text);
    on_written();
  }

  void on_written() override {
    stream_.flush();
    if (!stream_.is_open() || (stream_.output().empty() && stream_.unsent() == 0)) close();
  }
  void on_end() override { close(); }
  void on_error(std::string_view) override { close(); }
  void run_deferred() override {
    if (!handling_) server_.end(*this);
  }

  HttpServer& server_;
  net::Stream stream_;
  net::Timer deadline_;
  http_parser parser_{};
  std::string path_;
  size_t received_ = 0;
  bool asked_ = false;
  bool head_only_ = false;
  bool handling_ = false;
};

HttpServer::HttpServer(net::Loop& loop, Handler handler) : loop_(loop), handler_(std::move(handler)) {}

HttpServer::~HttpServer() = default;

void HttpServer::serve(net::Socket socket) {
  // Idle connections must not keep a health check out.
  if (exchanges_.size() >= most_exchanges) {
    const auto idle =
        std::find_if(exchanges_.begin(), exchanges_.end(), [](const Exchange& each) { return each.is_waiting(); });
    if (idle == exchanges_.end()) return;
    idle->close();
  }
  exchanges_.emplace_back(*this, std::move(socket));
}

void HttpServer::end(Exchange& exchange) {
  exchanges_.remove_if([&exchange](const Exchange& each) { return &each == &exchange; });
  if (exchanges_.empty() && stopped_) std::exchange(stopped_, nullptr)();
}

void HttpServer::stop(std::function<void()> done) {
  if (exchanges_.empty()) return done();
  stopped_ = std::move(done);
  for (Exchange& exchange : exchanges_) exchange.close();
}

}  // namespace treering::web
