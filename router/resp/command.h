#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

namespace treering::resp {

/// A request: its bytes as an array of bulk strings, and its words inside them. It owns neither.
struct Command {
  std::string_view frame;
  std::span<const std::string_view> words;

  size_t size() const { return words.size(); }
  std::string_view operator[](size_t index) const { return words[index]; }
};

/// A command that keeps its own bytes.
class OwnedCommand : public Command {
 public:
  explicit OwnedCommand(const Command& command);
  explicit OwnedCommand(std::span<const std::string_view> parts);
  OwnedCommand(OwnedCommand&&) = default;
  OwnedCommand& operator=(OwnedCommand&&) = default;
  ~OwnedCommand() = default;

 private:
  void keep(std::string_view bytes);

  // Vectors, since a moved string may take its bytes to another address.
  std::vector<char> bytes_;
  std::vector<std::string_view> words_;
};

}  // namespace treering::resp
