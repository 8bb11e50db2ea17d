#include <fmt/format.h>

#include <CLI/CLI.hpp>

#include "run.h"

namespace treering::load {
namespace {

struct Options {
  RunOptions run;
  WorkloadOptions workload;
  KeyOptions keys;
  bool preload = false;
};

void declare(CLI::App& app, Options& options) {
  const CLI::Range positive(1, 1'000'000'000);
  const CLI::Range size(0, 500'000'000);
  app.option_defaults()->always_capture_default();
  app.add_option("--host", options.run.host);
  app.add_option("--port", options.run.port)->required()->check(CLI::Range(1, 65535));
  app.add_option("--clients", options.run.clients)->check(positive);
  app.add_option("--depth", options.run.depth, "Requests in each client's pipeline")->check(positive);
  app.add_option("--value-size", options.workload.value_size, "Bytes; the same as when preloading")->check(size);
  app.add_option("--seed", options.keys.seed);
  auto* seconds =
      app.add_option("--seconds", options.run.seconds, "Stop after this long")->check(CLI::Range(1e-3, 1e9));
  auto* requests = app.add_option("--requests", options.run.requests, "Stop after this many")->check(positive);
  app.add_flag("--until-input-ends", options.run.until_input_ends, "Stop when standard input is closed");
  app.add_option("--rate", options.run.rate, "Requests a second, evenly spaced; 0 for no limit")->check(size);
  auto* writes = app.add_option("--writes", options.workload.writes, "Fraction of SETs")->check(CLI::Range(0.0, 1.0));
  auto* mget = app.add_option("--mget", options.workload.mget, "Read this many keys at once; 0 for GET")->check(size);
  auto* multi = app.add_option("--multi", options.workload.multi, "Make each request a MULTI of this many SETs")
                    ->check(size)
                    ->excludes(writes, mget);
  auto* keys = app.add_option("--keys", options.keys.count, "How many keys there are")->check(positive);
  auto* zipf = app.add_option("--zipf", options.keys.zipf, "Skew; 0 for uniform")->check(CLI::Range(0.0, 100.0));
  auto* offset = app.add_option("--offset", options.keys.offset, "The number of the hottest key")->check(size);
  app.add_option("--trace", options.keys.trace, "Replay a file of keys, one a line, plain or gzip")
      ->excludes(keys, zipf, offset);
  app.add_flag("--cluster", options.run.cluster, "The server is a node of a Redis Cluster that is all on one host")
      ->excludes(mget, multi);
  app.add_flag("--preload", options.preload, "Only write every key once, as reads need")
      ->excludes(seconds, requests, writes, mget, multi);
}

Result measure(Options options) {
  if (options.run.cluster && options.run.depth > 1) throw std::runtime_error("--cluster needs a --depth of 1");
  Keys keys = options.preload ? Keys::distinct(options.keys) : Keys(options.keys);
  if (options.preload) options.workload.writes = 1;
  if (options.run.seconds == 0 && options.run.requests == 0 && !options.run.until_input_ends) {
    if (keys.period() == 0) throw std::runtime_error("say when to stop, with --seconds or --requests");
    const uint64_t keys_per_request = std::max<size_t>({options.workload.mget, options.workload.multi, 1});
    options.run.requests = (keys.period() + keys_per_request - 1) / keys_per_request;
  }
  Workload workload(options.workload, std::move(keys), options.keys.seed);
  return run(options.run, workload);
}

void print(const Result& result) {
  const auto microseconds = [&](double fraction) {
    return std::chrono::duration<double, std::micro>(result.latencies.percentile(fraction)).count();
  };
  fmt::print(R"({{"requests": {}, "seconds": {}, "p50_us": {}, "p99_us": {}, "p999_us": {}, "max_us": {}}})"
             "\n",
             result.latencies.count(), result.elapsed.count(), microseconds(0.5), microseconds(0.99),
             microseconds(0.999), microseconds(1));
}

}  // namespace
}  // namespace treering::load

int main(int argc, char** argv) {
  using namespace treering::load;
  CLI::App app(
      "Loads a Redis endpoint, checks every reply, and prints the result as JSON. A wrong reply fails the run.");
  Options options;
  declare(app, options);
  try {
    app.parse(argc, argv);
    print(measure(options));
  } catch (const CLI::ParseError& error) {
    return app.exit(error) == 0 ? 0 : 2;
  } catch (const std::exception& error) {
    fmt::print(stderr, "treering-load: {}\n", error.what());
    return 1;
  }
}
