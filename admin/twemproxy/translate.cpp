#include "twemproxy/translate.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "base/text.h"
#include "config/print.h"
#include "config/value.h"
#include "ring/names.h"
#include "twemproxy/servers.h"

namespace treering::admin::twemproxy {
namespace {

using config::print_text;

constexpr auto distributions = std::to_array<std::string_view>({"ketama", "modula", "random"});
constexpr auto booleans = std::to_array<std::string_view>({"true", "false"});

/// The settings that have no counterpart, with what the router does.
constexpr auto dropped_settings = std::to_array<std::pair<std::string_view, std::string_view>>({
    {"server_retry_timeout", "the router reconnects to a shard on its own schedule"},
    {"server_failure_limit", "failures never take a shard out of the ring"},
    {"server_connections", "each of the router's threads shares its connections among its clients"},
    {"client_connections", "the router has its own limit on clients, in [limits]"},
    {"backlog", "the router chooses the length of its listen queue"},
    {"preconnect", "the router decides when it connects to a shard"},
    {"tcpkeepalive", "the router has no switch for keepalive"},
});

bool stays_on_this_host(const net::Address& address) {
  const bool loopback4 =
      address.host.starts_with("127.") && address.host.find_first_not_of("0123456789.") == std::string::npos;
  return address.is_unix() || loopback4 || address.host == "::1" || same_word(address.host, "localhost");
}

/// Takes each setting out of the pool as it deals with it, so that none can be passed over in silence.
class Translator {
 public:
  explicit Translator(Pool pool) : pool_(std::move(pool)) {}

  Translation run() && {
    require_redis();
    const std::optional<Scalar> password = take("redis_auth");
    const bool has_password = password && !password->text.empty();
    write_listen(has_password);
    write_timeout();
    write_database();
    if (has_password) body_ += fmt::format("password = {0}\n\n[backend]\npassword = {0}\n", print_text(password->text));
    write_ring();
    name_the_rest();
    write_shards();

    std::string head = fmt::format("# From the twemproxy pool {}.\n", config::shown(pool_.name.text));
    for (const std::string& warning : warnings_) head += fmt::format("# {}\n", warning);
    return {head + "\n" + body_, warnings_};
  }

 private:
  std::optional<Scalar> take(const std::string& name) {
    const auto node = pool_.settings.extract(name);
    return node ? std::optional(node.mapped()) : std::nullopt;
  }

  Scalar take_choice(const std::string& name, std::span<const std::string_view> words, const std::string& otherwise) {
    const Scalar value = take(name).value_or(Scalar{otherwise, pool_.name.origin});
    if (std::ranges::find(words, lower(value.text)) != words.end()) return {lower(value.text), value.origin};
    throw config::Error(value.origin, fmt::format("{} must be one of {}, not {}", name, fmt::join(words, ", "),
                                                  config::shown(value.text)));
  }

  int64_t take_number(const std::string& name) {
    const std::optional<Scalar> value = take(name);
    if (!value) return 0;
    if (const auto number = read_digits(value->text)) return *number;
    throw config::Error(value->origin,
                        fmt::format("{} must be a whole number, not {}", name, config::shown(value->text)));
  }

  void warn(std::string_view setting, std::string_view text) {
    warnings_.push_back(fmt::format("{}: {}", setting, text));
  }

  void require_redis() {
    const Scalar redis = take_choice("redis", booleans, "false");
    if (redis.text == "true") return;
    throw config::Error(redis.origin, fmt::format("pool {} lacks \"redis: true\", so it is for memcached; treering "
                                                  "speaks only the Redis protocol",
                                                  config::shown(pool_.name.text)));
  }

  void write_listen(bool has_password) {
    const std::optional<Scalar> listen = take("listen");
    if (!listen) throw config::Error(pool_.name.origin, "the pool has no listen; add one, such as 127.0.0.1:22121");
    const auto [address, mode] = read_listen(*listen);
    router_.listen = {{address, listen->origin}};
    body_ += fmt::format("listen = {}\n", print_text(address.text()));
    if (mode) write_mode(*mode);
    if (has_password || stays_on_this_host(address)) return;
    body_ += "protected_mode = false\n";
    warn("listen",
         "other hosts can connect with no password, as before; better, replace protected_mode with a password");
  }

  void write_mode(const std::string& text) {
    constexpr unsigned for_owner = 0600;
    // twemproxy reads as many octal digits as there are, and takes 0 for no mode.
    unsigned mode = 0;
    std::from_chars(text.data(), text.data() + text.size(), mode, 8);
    if (mode == 0 || mode > 0777) {
      warn("listen", fmt::format("{} is no mode, so the router's umask decides the socket's", config::shown(text)));
      return;
    }
    body_ += fmt::format("socket_mode = \"{:04o}\"\n", mode | for_owner);
    if ((mode & for_owner) != for_owner) warn("listen", "the socket's owner may read and write it too");
  }

  void write_timeout() {
    constexpr std::chrono::milliseconds longest = std::chrono::hours(24);
    const std::chrono::milliseconds given(take_number("timeout"));
    const auto timeout = given.count() == 0 ? router_.timeout : std::min(given, longest);
    body_ += fmt::format("timeout = {}\n", config::print_duration(timeout));
    if (timeout == given) return;
    warn("timeout", fmt::format("twemproxy waits {} for a reply; the router waits {} s",
                                given.count() == 0 ? "for ever" : "longer", timeout.count() / 1000));
  }

  void write_database() {
    if (const int64_t database = take_number("redis_db"); database != 0) {
      body_ += fmt::format("default_db = {}\n", database);
    }
    int64_t reserved = router_.reserved_db;
    while (reserved > 0 && pool_.databases_in_file.contains(reserved)) --reserved;
    if (reserved == 0) reserved = *pool_.databases_in_file.rbegin() + 1;
    if (reserved == router_.reserved_db) return;
    body_ += fmt::format("reserved_db = {}\n", reserved);
    warn("redis_db", fmt::format("a pool uses database {}, so the router keeps {} for itself; every shard must have "
                                 "that one, empty",
                                 router_.reserved_db, reserved));
  }

  ring::Placement take_placement() {
    const Scalar distribution = take_choice("distribution", distributions, "ketama");
    if (distribution.text == "ketama") return ring::Placement::ketama;
    if (pool_.servers.size() <= 1) {
      warn("distribution", "becomes ketama, which is the same for one server");
      return ring::Placement::ketama;
    }
    if (distribution.text == "modula") return ring::Placement::modula;
    throw config::Error(distribution.origin,
                        "distribution random cannot be honoured, and most keys would not be found; if the pool "
                        "is a cache, change it to ketama and empty the servers");
  }

  void write_ring() {
    const ring::Placement placement = router_.ring.placement = take_placement();
    const std::string hash = take_choice("hash", ring::hash_names, "fnv1a_64").text;
    if (hash == "crc32" && placement == ring::Placement::ketama)
      warn("hash", "crc32 is kept, though it puts nearly all keys on one shard");
    const Scalar tag = take("hash_tag").value_or(Scalar());
    if (!tag.text.empty() && (tag.text.size() != 2 || static_cast<unsigned char>(tag.text[0]) >= 0x80)) {
      throw config::Error(tag.origin, "hash_tag must be two ASCII characters, not " + config::shown(tag.text));
    }
    body_ += fmt::format("\n[ring]\nplacement = {}\nhash = {}\nhash_tag = {}\n",
                         print_text(ring::placement_names.at(static_cast<size_t>(placement))), print_text(hash),
                         print_text(tag.text));
  }

  void name_the_rest() {
    if (take_choice("auto_eject_hosts", booleans, "false").text == "true") {
      warn("auto_eject_hosts", "not honoured; a shard that is down keeps its keys, and they get an error");
    }
    for (const auto& [name, instead] : dropped_settings) {
      if (take(std::string(name))) warn(name, fmt::format("not honoured; {}", instead));
    }
    if (pool_.settings.empty()) return;
    const auto& [name, value] = *pool_.settings.begin();
    throw config::Error(value.origin, fmt::format("twemproxy 0.5.0 has no setting {}; correct it, or remove it if it "
                                                  "has no say in where keys go",
                                                  config::shown(name)));
  }

  void write_shards() {
    if (pool_.servers.empty()) throw config::Error(pool_.name.origin, "the pool has no servers; list them");
    std::vector<config::ShardEntry> entries = read_servers(pool_.servers);
    if (const double divisor = fit_weights(entries, router_.ring.placement); divisor != 1) {
      warn("servers",
           fmt::format("the weights are divided by {} to fit the ring's limit, which moves no key", divisor));
    }
    config::settle_shards(entries, router_);
    for (const config::Shard& shard : router_.shards) {
      body_ += fmt::format("\n[[shard]]\nname = {}\naddress = {}\nweight = {}\n", print_text(shard.name),
                           print_text(shard.address.text()), shard.weight);
    }
  }

  Pool pool_;
  config::Config router_;  ///< the defaults, and what the shards are checked against
  std::string body_;
  std::vector<std::string> warnings_;
};

}  // namespace

Translation translate(const Pool& pool) {
  return Translator(pool).run();
}

}  // namespace treering::admin::twemproxy
