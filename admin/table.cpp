#include "table.h"

#include <algorithm>
#include <cwchar>

#include "base/text.h"

namespace treering::admin {

size_t display_width(std::string_view utf8) {
  size_t columns = 0;
  while (const auto character = first_character(utf8)) {
    const int width = wcwidth(static_cast<wchar_t>(character->code));
    columns += width < 0 ? 1 : width;
    utf8.remove_prefix(character->size);
  }
  return columns;
}

Table::Table(std::vector<Column> columns) : columns_(std::move(columns)), widths_(columns_.size()) {
  std::vector<std::string> titles(columns_.size());
  std::ranges::transform(columns_, titles.begin(), &Column::title);
  add(std::move(titles));
}

void Table::add(std::vector<std::string> row) {
  for (size_t i = 0; i < columns_.size(); ++i) {
    row.at(i) = one_line(row.at(i));
    widths_[i] = std::max(widths_[i], display_width(row[i]));
  }
  rows_.push_back(std::move(row));
}

std::string Table::text() const {
  std::string out;
  for (const auto& row : rows_) {
    for (size_t i = 0; i < columns_.size(); ++i) {
      const size_t padding = widths_[i] - display_width(row[i]);
      const bool last = i + 1 == columns_.size();
      if (columns_[i].align == Align::right) out.append(padding, ' ');
      out += row[i];
      if (columns_[i].align == Align::left && !last) out.append(padding, ' ');
      out += last ? "\n" : "  ";
    }
  }
  return out;
}

}  // namespace treering::admin
