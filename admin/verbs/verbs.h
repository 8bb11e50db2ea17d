#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <vector>

#include "connection.h"

namespace treering::admin {

/// The options that go with every verb.
struct Options {
  Endpoint endpoint;
  bool json = false;
};

/// How many frames `top` shows, and how far apart.
struct Refresh {
  int64_t frames = INT64_MAX;
  double seconds = 1;
};

/// The options of add, remove and weight.
struct MoveOptions {
  bool dry_run = false;
  bool detach = false;
  bool no_move = false;
  bool scripts_declare_keys = false;
  int64_t rate = 0;  ///< keys per second; 0 for no limit
};

/// The failure of a verb that has already printed its JSON.
struct Failure : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// A verb prints to standard output, and throws if it is refused or fails.

void status(const Options& options);
void locate(const Options& options, const std::vector<std::string>& keys);
void hot(const Options& options, int64_t count);
void top(const Options& options, const Refresh& refresh);
/// `words` are RING ADD, REMOVE or WEIGHT with its arguments, less the word RING.
void change(const Options& options, std::vector<std::string> words, const MoveOptions& move);
void abort_change(const Options& options, bool detach);
void wait_for_change(const Options& options);
/// An empty `pool` stands for the file's only one.
void import_twemproxy(const Options& options, const std::string& path, const std::string& pool);

}  // namespace treering::admin
