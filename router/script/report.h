#pragma once

#include <optional>
#include <string>
#include <vector>

#include "resp/value.h"
#include "resp/writer.h"

namespace treering::script {

/// A guarded script's reply, taken apart.
///
/// The guard's notes are triples of strings. If there are any, it returns an array of the status
/// `__treering__:report`, the notes and the script's own value. An error that the script raises ends in
/// ` __treering__:LINE,NOTE,NOTE…;` with the notes in hexadecimal. Any other reply is the script's as it is.
struct Report {
  Report(resp::Value given, resp::Protocol protocol);

  /// As the script would have given it without the guard.
  std::string reply;

  /// The first thing that was refused.
  struct Stray {
    std::string key;  ///< empty for a command that names none
    std::string error;
  };
  std::optional<Stray> stray;
  /// The first key that was used on a shard that does not own it.
  std::optional<std::string> off_owner;
  /// The first key that was declared, or else touched.
  std::optional<std::string> first_key;
  /// The run has had no effect, and needs this key.
  struct Again {
    std::string key;
    unsigned db;
    bool may_be_here;
  };
  std::optional<Again> again;
  /// It was a trial, in which something without a key was kept from happening.
  bool muted = false;
  /// Why the shard would not say where a command's keys are.
  std::string unchecked;
  /// PUBLISH and SPUBLISH commands that were not sent.
  std::vector<std::string> messages;

 private:
  void read_notes(const std::vector<std::string>& notes);
  void read_error(std::string_view text);
};

}  // namespace treering::script
