#include <doctest/doctest.h>

#include <deque>
#include <memory>
#include <random>
#include <string>

#include "base/buffer.h"
#include "base/queue.h"

namespace treering {
namespace {

TEST_CASE("queue: it keeps the order of std::deque while it wraps and grows") {
  for (unsigned seed = 0; seed < 20; ++seed) {
    std::mt19937 random(seed);
    Queue<int> queue;
    std::deque<int> model;
    for (int step = 0; step < 500; ++step) {
      const auto choice = random() % 5;
      if (choice < 2 && !model.empty()) {
        REQUIRE(queue.pop_front() == model.front());
        model.pop_front();
      } else if (choice == 2) {
        queue.push_front(step);
        model.push_front(step);
      } else {
        queue.push_back(step);
        model.push_back(step);
      }
      std::deque<int> content;
      for (size_t i = 0; i < queue.size(); ++i) content.push_back(queue[i]);
      REQUIRE(content == model);
      if (!model.empty()) REQUIRE(queue.back() == model.back());
    }
  }
}

TEST_CASE("queue: it keeps no hold on what was popped") {
  const auto item = std::make_shared<int>();
  Queue<std::shared_ptr<int>> queue;
  for (int i = 0; i < 5; ++i) queue.push_back(item);
  while (!queue.empty()) queue.pop_front();
  CHECK(item.use_count() == 1);
}

TEST_CASE("buffer: its bytes survive growth, beside another that takes the blocks it leaves") {
  Buffer first;
  Buffer second;
  std::string expected;
  for (size_t size = 0; size < 2000; ++size) {
    const std::string piece(size, static_cast<char>(size));
    first.append(piece);
    second.append(std::string(size / 2, 'x'));
    expected += piece;
  }
  CHECK(std::string(first.view()) == expected);
  CHECK(second.view().find_first_not_of('x') == std::string_view::npos);
}

TEST_CASE("buffer: room is content only once it is committed") {
  Buffer buffer;
  buffer.append("ab");
  std::memset(buffer.room(1000), 'c', 1000);
  CHECK(buffer.spare() >= 1000);
  CHECK(buffer.size() == 2);
  buffer.commit(1);
  CHECK(std::string(buffer.view()) == "abc");
}

TEST_CASE("buffer: a move hands over the same memory, and a release gives it up") {
  Buffer source;
  source.append("new");
  const void* address = source.view().data();
  Buffer target;
  target.append("old");
  target = std::move(source);
  CHECK(static_cast<const void*>(target.view().data()) == address);
  CHECK(std::string(target.view()) == "new");
  target.release();
  CHECK(target.size() + target.spare() == 0);
}

}  // namespace
}  // namespace treering
