#pragma once

#include <string>
#include <string_view>

#include "resp/reply_framer.h"

namespace treering::shard {

/// Whether a request is about scripts. Redis 7.0 can leave a script's line breaks in an error, so that one reply reads
/// as several, and on a shared lane each later client would get the wrong one.
bool can_break_framing(std::string_view frame);

/// Finds the end of such a reply by the ECHO of a random word that is sent behind its request. One serves one
/// connection. As with the lane's requests, an ECHO is first held and then released.
class EchoFraming {
 public:
  /// The ECHO for the next request that needs one.
  std::string command();
  void release_held() { released_ = made_; }
  /// Those that are held will not be sent after all.
  void take_back_held() { made_ = released_; }
  /// Whether one has been released and not answered, which means that a script may be running.
  bool is_awaited() const { return released_ > received_; }

  /// For a server that forbids ECHO. Its refusal then ends each reply, which guards nothing but keeps the lane in step.
  void expect_refusals() { refused_ = true; }

  struct Reply {
    std::string_view frame;  ///< in the input, or in this object until the next call
    size_t length = 0;       ///< of the input that it and the echo took; 0 if more is needed
  };
  /// `input` starts with the reply to the oldest request that has an ECHO.
  Reply next(std::string_view input);
  /// After more was needed, for a reply that is not wanted: how many bytes to drop from the start of the input.
  size_t forget();
  bool can_forget() const { return !refused_; }

 private:
  std::string word(uint64_t number) const { return secret_ + std::to_string(number); }
  Reply found(std::string_view frame, size_t length);

  std::string secret_;
  bool refused_ = false;
  bool forgetting_ = false;
  uint64_t made_ = 0;
  uint64_t released_ = 0;
  uint64_t received_ = 0;
  resp::ReplyFramer framer_;
  size_t first_length_ = 0;
  size_t searched_ = 0;
  std::string mended_;
};

}  // namespace treering::shard
