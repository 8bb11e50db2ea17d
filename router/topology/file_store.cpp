#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <unistd.h>

#include <array>
#include <cstring>
#include <filesystem>

#include "net/socket.h"
#include "topology/codec.h"
#include "topology/store.h"

namespace treering::topology {
namespace {

using Descriptor = net::Socket;

constexpr size_t largest_file = size_t{16} << 20;

[[noreturn]] void fail(const std::string& path, std::string_view action) {
  throw std::runtime_error(fmt::format("{}: cannot {}: {}", path, action, std::strerror(errno)));
}

class FileStore final : public Store {
 public:
  explicit FileStore(const std::string& directory) : directory_path_(directory), path_(directory + "/topology.json") {
    std::error_code ignored;  // opening it tells the cause
    std::filesystem::create_directories(directory, ignored);
    directory_ = Descriptor(::open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    if (!directory_) fail(directory, "make or open state_dir");
    lock_ = Descriptor(::open((directory + "/lock").c_str(), O_RDWR | O_CREAT | O_CLOEXEC, 0644));
    if (!lock_) fail(directory, "write in state_dir");
    if (flock(lock_.descriptor(), LOCK_EX | LOCK_NB) == 0) return;
    if (errno != EWOULDBLOCK) fail(directory, "lock state_dir");
    throw std::runtime_error(directory + ": state_dir is locked, in use by another treering; stop that one first");
  }

  std::optional<Record> load() override {
    const std::optional<std::string> text = read();
    if (!text) return std::nullopt;
    try {
      return decode(*text);
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(
          fmt::format("{} {}. It is left as it is; restore it from a backup, or move it away and "
                      "configure the shards as they last were",
                      path_, error.what()));
    }
  }

  void save(const Record& record) override { write(record); }
  std::string where() const override { return path_; }

 private:
  std::optional<std::string> read() const {
    const Descriptor file(::open(path_.c_str(), O_RDONLY | O_CLOEXEC));
    if (!file && errno == ENOENT) return std::nullopt;
    if (!file) fail(path_, "open it");
    std::string text;
    std::array<char, 16384> chunk{};
    for (ssize_t count = 0;
         text.size() <= largest_file && (count = ::read(file.descriptor(), chunk.data(), chunk.size())) != 0;) {
      if (count < 0) fail(path_, "read it");
      text.append(chunk.data(), count);
    }
    return text;
  }

  /// After a crash at any point, the file is whole: the old record or the new one.
  void write(const Record& record) const {
    const std::string text = encode(record);
    const std::string draft = path_ + ".new";
    const Descriptor file(::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644));
    if (!file) fail(draft, "create it");
    for (std::string_view rest = text; !rest.empty();) {
      const ssize_t count = ::write(file.descriptor(), rest.data(), rest.size());
      if (count < 0) fail(draft, "write it");
      rest.remove_prefix(count);
    }
    if (fsync(file.descriptor()) != 0) fail(draft, "sync it");
    if (rename(draft.c_str(), path_.c_str()) != 0) fail(path_, "replace it");
    if (fsync(directory_.descriptor()) != 0) fail(directory_path_, "sync it");
  }

  std::string directory_path_;
  std::string path_;
  Descriptor directory_;
  Descriptor lock_;
};

}  // namespace

std::unique_ptr<Store> file_store(const std::string& directory) {
  return std::make_unique<FileStore>(directory);
}

}  // namespace treering::topology
