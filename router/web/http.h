#pragma once

#include <functional>
#include <list>
#include <memory>
#include <string>

#include "base/task.h"
#include "net/loop.h"
#include "net/socket.h"

namespace treering::web {

struct Page {
  int status = 200;
  std::string text;
};

/// Answers one GET or HEAD on each connection, with plain text. Connections are few, and have a deadline.
class HttpServer {
 public:
  using Handler = std::function<Task<Page>(std::string path)>;

  HttpServer(net::Loop& loop, Handler handler);
  ~HttpServer();

  void serve(net::Socket socket);
  /// Calls `done` when no handler is running.
  void stop(std::function<void()> done);

 private:
  class Exchange;
  void end(Exchange& exchange);

  net::Loop& loop_;
  Handler handler_;
  std::list<Exchange> exchanges_;
  std::function<void()> stopped_;
};

}  // namespace treering::web
