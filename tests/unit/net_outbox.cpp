#include <doctest/doctest.h>

#include <array>
#include <random>
#include <string>

#include "net/outbox.h"

namespace treering::net {
namespace {

Buffer buffer_of(std::string_view bytes) {
  Buffer buffer;
  buffer.append(bytes);
  return buffer;
}

std::string content(Outbox& outbox) {
  std::string all;
  for (size_t i = 0; i < outbox.chunks(); ++i) {
    REQUIRE(!outbox.chunk(i).empty());
    all += outbox.chunk(i);
  }
  return all;
}

TEST_CASE("outbox: bytes leave in the order that they came, whatever their sizes") {
  constexpr std::array<size_t, 10> sizes{0, 1, 100, 2048, 2049, 8191, 8192, 16384, 16385, 70000};
  for (unsigned seed = 0; seed < 20; ++seed) {
    std::mt19937 random(seed);
    Outbox outbox;
    std::string model;
    for (int step = 0; step < 100; ++step) {
      const auto choice = random() % 4;
      const std::string piece(sizes.at(random() % sizes.size()), static_cast<char>(step));
      if (choice == 0 && !model.empty()) {
        const Buffer chunk = outbox.take_chunk();
        REQUIRE(model.starts_with(chunk.view()));
        model.erase(0, chunk.size());
      } else if (choice == 3) {
        const auto block = std::make_shared<const Buffer>(buffer_of(piece));
        outbox.append(block, block->view().substr(0, piece.size() / 2));
        outbox.append(block, block->view().substr(piece.size() / 2));
        model += piece;
      } else {
        choice == 1 ? outbox.append(piece) : outbox.append(buffer_of(piece));
        model += piece;
      }
      REQUIRE(outbox.size() == model.size());
      REQUIRE((content(outbox) == model));
    }
  }
}

TEST_CASE("outbox: small pieces share a chunk, and a large buffer is not copied") {
  Outbox outbox;
  for (int i = 0; i < 1000; ++i) outbox.append(buffer_of("+OK\r\n"));
  CHECK(outbox.chunks() == 1);

  Buffer large = buffer_of(std::string(100'000, 'x'));
  const void* address = large.view().data();
  outbox.append(std::move(large));
  REQUIRE(outbox.chunks() == 2);
  CHECK(static_cast<const void*>(outbox.chunk(1).data()) == address);
}

TEST_CASE("outbox: a run of shared bytes is one reference, which keeps its block until it is written") {
  auto block = std::make_shared<const Buffer>(buffer_of(std::string(1000, 'x')));
  const std::weak_ptr<const Buffer> watcher = block;
  Outbox outbox;
  for (size_t at = 0; at < 1000; at += 10) outbox.append(block, block->view().substr(at, 10));
  REQUIRE(outbox.chunks() == 1);
  CHECK(static_cast<const void*>(outbox.chunk(0).data()) == block->view().data());
  block.reset();
  CHECK(!watcher.expired());
  outbox.drop_chunk();
  CHECK(watcher.expired());
}

TEST_CASE("outbox: nothing from before a clear is written after it") {
  Outbox outbox;
  for (int i = 0; i < 10; ++i) outbox.append(std::string(10'000, 'x'));
  outbox.clear();
  CHECK(outbox.empty());
  outbox.append("new");
  CHECK(content(outbox) == "new");
}

}  // namespace
}  // namespace treering::net
