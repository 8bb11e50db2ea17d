#pragma once

#include <span>
#include <stdexcept>

#include "route/context.h"
#include "server/report.h"

/// RING's verbs. Each gets the words after its name, and throws `Refused` with the whole of an error's message.
namespace treering::server {

struct Refused : std::runtime_error {
  using std::runtime_error::runtime_error;
};

using Words = std::span<const std::string_view>;

Task<Report> status(route::Context& context, Words words);
Task<Report> locate(route::Context& context, Words words);
Task<Report> hot_keys(route::Context& context, Words words);
Task<Report> list_commands(route::Context& context, Words words);
Task<Report> list_keys(route::Context& context, Words words);

}  // namespace treering::server
