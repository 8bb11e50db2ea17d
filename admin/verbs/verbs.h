#pragma once

#include <string>
#include <vector>

#include "connection.h"

namespace treering::admin {

/// The options that go with every verb.
struct Options {
  Endpoint endpoint;
  bool json = false;
};

// A verb prints to standard output, and throws if it is refused or fails.

void status(const Options& options);
void locate(const Options& options, const std::vector<std::string>& keys);

}  // namespace treering::admin
