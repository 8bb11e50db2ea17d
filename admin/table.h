#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace treering::admin {

/// In a terminal's columns, of which a character can take none or two.
size_t display_width(std::string_view utf8);

enum class Align { left, right };

struct Column {
  std::string title;
  Align align = Align::left;
};

/// Rows of text in aligned columns. A cell cannot start a line or steer the terminal.
class Table {
 public:
  explicit Table(std::vector<Column> columns);

  /// Takes one cell for each column.
  void add(std::vector<std::string> row);
  std::string text() const;

 private:
  std::vector<Column> columns_;
  std::vector<size_t> widths_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace treering::admin
