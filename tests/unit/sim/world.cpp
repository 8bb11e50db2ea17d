#include "sim/world.h"

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <map>
#include <optional>
#include <stdexcept>
#include <vector>

#include "base/log.h"
#include "net/resolve.h"

namespace treering::sim {

void End::send(std::string_view bytes) {
  if (!ended_ && !stream_closed_) sent_.append(bytes);
}

void End::end_output() {
  ended_ = true;
}

void End::close() {
  ended_ = closed_ = true;
}

void End::reset() {
  close();
  was_reset_ = true;
  sent_.clear();
  read_ = 0;
}

class Network final : public net::System {
 public:
  ~Network() override {
    while (!closed_alarms_.empty()) std::exchange(closed_alarms_, {});
  }

  bool turn();
  void settle();
  void advance(net::Time time);
  void skip(net::Time time) { now_ += time; }
  Port& listen(const net::Address& address) { return ports_[net::resolve_now(address).endpoints.at(0).text()]; }
  World::Client add_client() {
    End& end = ends_.emplace_back();
    return {net::Socket(last_descriptor()), end};
  }

  void serve(net::Loop& loop) override { loop_ = &loop; }
  void run() override { settle(); }
  void stop() override {}
  void wake() override { is_woken_ = true; }
  uint64_t milliseconds() const override { return now_.count(); }
  uint64_t microseconds() const override { return 1000 * milliseconds(); }
  std::unique_ptr<net::Alarm> make_alarm() override;
  Attempt connect(const net::Endpoint& endpoint, net::Connection::Owner& owner) override;
  std::unique_ptr<net::Connection> adopt(net::Socket socket, bool, net::Connection::Owner& owner) override;
  void look_up(const net::Address&, std::weak_ptr<std::function<void(net::Resolved)>> done) override {
    loop_->post([done] {
      if (const auto callback = done.lock()) (*callback)({{}, "cannot resolve its name: Name or service not known"});
    });
  }
  uv_loop_s* handle() override { throw std::logic_error("a simulated world has no listeners or signals"); }

 private:
  class Bell;
  class Wire;
  using Schedule = std::multimap<net::Time, Bell*>;

  /// Above the highest limit that Linux allows, so that a system call on one fails and touches nothing.
  static constexpr int first_descriptor = 1 << 30;

  int last_descriptor() const { return first_descriptor + static_cast<int>(ends_.size()) - 1; }
  void note_change(End& end) {
    if (std::ranges::count(changed_, &end) == 0) changed_.push_back(&end);
  }
  bool ring_bells();

  net::Loop* loop_ = nullptr;
  net::Time now_{1'000'000};
  std::atomic<bool> is_woken_ = false;
  Schedule schedule_;
  std::map<std::string, Port> ports_;
  std::deque<End> ends_;
  std::vector<End*> changed_;
  std::map<int, Wire*> wires_;  ///< the open ones, by descriptor
  std::vector<std::unique_ptr<net::Connection::Owner>> closed_owners_;
  std::vector<std::unique_ptr<net::Alarm>> closed_alarms_;
};

class Network::Bell final : public net::Alarm {
 public:
  explicit Bell(Network& network) : network_(network) {}

  void start(net::Time delay) override {
    stop();
    place_ = network_.schedule_.emplace(network_.now_ + delay, this);
  }
  void stop() override {
    if (place_) network_.schedule_.erase(*place_);
    place_.reset();
  }
  void close(std::unique_ptr<Alarm> self) override {
    stop();
    network_.closed_alarms_.push_back(std::move(self));
  }

 private:
  Network& network_;
  std::optional<Schedule::iterator> place_;
};

/// The stream's end of a connection.
class Network::Wire final : public net::Connection {
 public:
  Wire(Network& network, int descriptor, Owner& owner)
      : network_(network),
        descriptor_(descriptor),
        end_(network.ends_.at(descriptor - first_descriptor)),
        owner_(owner) {
    network_.wires_[descriptor_] = this;
  }

  void dial(Port& port) { dialled_ = &port; }
  int arrive_at(Port& port) {
    if (port.state != Port::State::open) return -ECONNREFUSED;
    port.ends.push_back(&end_);
    if (port.on_accept) port.on_accept(end_);
    return 0;
  }

  /// Returns whether anything has moved.
  bool poll() {
    if (dialled_ != nullptr) {
      if (dialled_->state == Port::State::silent) return false;
      owner_.on_connect(arrive_at(*std::exchange(dialled_, nullptr)));
      return true;
    }
    const bool has_read = read();
    return (!end_.stream_closed_ && go_on_writing()) || has_read;
  }

  int descriptor() const override { return descriptor_; }
  void set_reading(bool reading) override { is_reading_ = reading; }
  bool has_input() const override { return end_.unread() > 0; }

  ptrdiff_t try_write(std::span<const iovec> pieces) override {
    if (is_broken()) return -EPIPE;
    if (dialled_ != nullptr || !writing_.empty()) return 0;
    std::deque<std::string_view> views = views_of(pieces);
    return static_cast<ptrdiff_t>(pass_on(views));
  }
  int write(std::span<const iovec> pieces) override {
    if (!writing_.empty()) throw std::logic_error("a stream has two writes under way");
    writing_ = views_of(pieces);
    return 0;
  }
  size_t unsent() const override {
    size_t bytes = 0;
    for (const std::string_view piece : writing_) bytes += piece.size();
    return bytes;
  }
  void end_output() override {
    end_.stream_ended_ = true;
    network_.note_change(end_);
  }
  void close(std::unique_ptr<Owner> owner) override {
    end_.stream_closed_ = true;
    writing_.clear();
    network_.note_change(end_);
    network_.wires_.erase(descriptor_);
    network_.closed_owners_.push_back(std::move(owner));
  }

 private:
  static std::deque<std::string_view> views_of(std::span<const iovec> pieces) {
    std::deque<std::string_view> views;
    for (const iovec& piece : pieces) views.emplace_back(static_cast<const char*>(piece.iov_base), piece.iov_len);
    return views;
  }

  bool is_broken() const { return end_.closed_ || end_.stream_ended_; }

  size_t pass_on(std::deque<std::string_view>& pieces) {
    const size_t most = std::min(end_.write_limit_, end_.writes_left_);
    size_t taken = 0;
    while (!pieces.empty() && taken < most) {
      const std::string_view part = pieces.front().substr(0, most - taken);
      end_.received_.append(part);
      taken += part.size();
      pieces.front().remove_prefix(part.size());
      if (pieces.front().empty()) pieces.pop_front();
    }
    end_.writes_left_ -= taken;
    if (taken > 0) network_.note_change(end_);
    return taken;
  }

  bool go_on_writing() {
    if (writing_.empty()) return false;
    if (is_broken()) {
      writing_.clear();
      owner_.on_write(-EPIPE);
      return true;
    }
    if (pass_on(writing_) == 0) return false;
    if (writing_.empty()) owner_.on_write(0);
    return true;
  }

  bool read() {
    if (!is_reading_) return false;
    if (end_.unread() == 0 && end_.ended_) {
      owner_.on_read_end(end_.was_reset_ ? -ECONNRESET : 0);
      return true;
    }
    const size_t most = std::min(end_.read_limit_, end_.reads_left_);
    if (end_.unread() == 0 || most == 0) return false;
    const std::span<char> room = owner_.read_room();
    const size_t count = end_.sent_.copy(room.data(), std::min(room.size(), most), end_.read_);
    end_.read_ += count;
    end_.reads_left_ -= count;
    if (end_.unread() == 0) end_.sent_.erase(0, std::exchange(end_.read_, 0));
    owner_.on_read(room.first(count));
    return true;
  }

  Network& network_;
  const int descriptor_;
  End& end_;
  Owner& owner_;
  Port* dialled_ = nullptr;
  bool is_reading_ = false;
  std::deque<std::string_view> writing_;
};

std::unique_ptr<net::Alarm> Network::make_alarm() {
  return std::make_unique<Bell>(*this);
}

net::System::Attempt Network::connect(const net::Endpoint& endpoint, net::Connection::Owner& owner) {
  const auto [entry, is_unknown] = ports_.try_emplace(endpoint.text());
  Port& port = entry->second;
  if (is_unknown) port.state = Port::State::refusing;
  ++port.attempts;
  ends_.emplace_back();
  auto wire = std::make_unique<Wire>(*this, last_descriptor(), owner);
  if (!endpoint.is_unix()) wire->dial(port);
  const int error = endpoint.is_unix() ? wire->arrive_at(port) : 0;
  return {std::move(wire), error};
}

std::unique_ptr<net::Connection> Network::adopt(net::Socket socket, bool, net::Connection::Owner& owner) {
  return std::make_unique<Wire>(*this, socket.release(), owner);
}

bool Network::ring_bells() {
  bool has_rung = false;
  for (; !schedule_.empty() && schedule_.begin()->first <= now_; has_rung = true) {
    Bell& bell = *schedule_.begin()->second;
    bell.stop();
    bell.ring(*loop_);
  }
  return has_rung;
}

bool Network::turn() {
  loop_->read_clock();
  bool is_active = ring_bells();
  loop_->before_wait();
  for (End* end : std::exchange(changed_, {})) {
    is_active = true;
    if (end->on_change) end->on_change();
  }
  // A callback may open and close any wire.
  for (auto next = wires_.begin(); next != wires_.end();) {
    const int descriptor = next->first;
    is_active = next->second->poll() || is_active;
    next = wires_.upper_bound(descriptor);
  }
  if (is_woken_.exchange(false)) {
    is_active = true;
    loop_->run_posted();
  }
  // What an alarm's action owns may close more as it goes.
  is_active = !std::exchange(closed_alarms_, {}).empty() || is_active;
  closed_owners_.clear();
  return is_active;
}

void Network::settle() {
  constexpr size_t most_turns = 5'000'000;
  for (size_t turns = 0; turn(); ++turns) {
    if (turns == most_turns) throw std::runtime_error("the world does not settle");
  }
}

void Network::advance(net::Time time) {
  const net::Time until = now_ + time;
  settle();
  while (now_ < until) {
    now_ = schedule_.empty() ? until : std::min(until, schedule_.begin()->first);
    settle();
  }
}

World::World() : World(std::make_unique<Network>()) {}

World::World(std::unique_ptr<Network> network) : network_(*network), loop_(std::move(network)) {
  log::set_level(log::Level::off);
  loop_.read_clock();
}

bool World::turn() {
  return network_.turn();
}

void World::settle() {
  network_.settle();
}

void World::advance(net::Time time) {
  network_.advance(time);
}

void World::skip(net::Time time) {
  network_.skip(time);
}

Port& World::listen(const net::Address& address) {
  Port& port = network_.listen(address);
  port.state = Port::State::open;
  return port;
}

World::Client World::connect() {
  return network_.add_client();
}

}  // namespace treering::sim
