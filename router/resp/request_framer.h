#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "resp/command.h"
#include "resp/header.h"

namespace treering::resp {

struct RequestLimits {
  size_t words = size_t{16} << 20;
  size_t word_bytes = size_t{512} << 20;
  size_t request_bytes = size_t{1} << 30;
  size_t inline_bytes = size_t{64} << 10;
};

/// What a framer found. Many framers can share one, since it is needed only until the command has been dealt with.
struct Framed {
  Command command;    ///< has no words for an empty request, which gets no reply
  size_t length = 0;  ///< how much of the input the request took
  std::string error;  ///< why the input is invalid

  std::vector<std::string_view> words;
  std::string rewritten;  ///< an inline request as an array
};

/// Finds the end of each request in a client's bytes. It resumes where it stopped, so its time is linear however the
/// input is cut, and it holds no memory, whatever sizes a request declares.
class RequestFramer {
 public:
  /// `input` starts at the start of a request. After `partial`, call again with the same bytes and more.
  Status next(std::string_view input, const RequestLimits& limits, Framed& out);

 private:
  Status next_array(std::string_view input, const RequestLimits& limits, Framed& out);
  Status next_inline(std::string_view input, const RequestLimits& limits, Framed& out);

  size_t checked_ = 0;
  size_t words_left_ = 0;
};

/// The words of a frame that is known to be a whole, valid array of bulk strings.
void find_words(std::string_view frame, std::vector<std::string_view>& words);

}  // namespace treering::resp
