#pragma once

#include <cstdint>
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

// A verb prints to standard output, and throws if it is refused or fails.

void status(const Options& options);
void locate(const Options& options, const std::vector<std::string>& keys);
void hot(const Options& options, int64_t count);
void top(const Options& options, const Refresh& refresh);

}  // namespace treering::admin
