#include "config/toml_guard.h"

#include <fmt/core.h>

#include <algorithm>
#include <vector>

#include "config/character.h"
#include "config/text_file.h"
#include "config/value.h"

namespace treering::config {
namespace {

class Guard {
 public:
  Guard(std::string_view text, std::string_view path) : rest_(text), path_(path) {}

  std::string run() {
    while (!rest_.empty()) {
      const char c = rest_.front();
      if (c == '#') {
        rest_.remove_prefix(std::min(rest_.find('\n'), rest_.size()));
      } else if (c == '"' || c == '\'') {
        copy_string();
      } else if (std::string_view(" \t\n[]{}=,.").find(c) != std::string_view::npos) {
        copy_punctuation();
      } else {
        copy_word();
      }
    }
    if (!open_lines_.empty()) refuse_at(open_lines_.back(), "a bracket is never closed; add the ] or }");
    return std::move(out_);
  }

 private:
  [[noreturn]] void refuse_at(size_t line, std::string_view message) const {
    throw Error(fmt::format("{}:{}", path_, line), message);
  }
  [[noreturn]] void refuse(std::string_view message) const { refuse_at(line_, message); }

  void copy(size_t count) {
    for (const char c : rest_.substr(0, count)) {
      if (c == '\n') {
        ++line_;
        column_ = 0;
      } else if (++column_ > max_line_bytes) {
        refuse(fmt::format("the line is longer than the limit of {} KiB; break it up", max_line_bytes / 1024));
      }
      out_ += c;
    }
    rest_.remove_prefix(count);
  }

  void copy_string() {
    const char quote = rest_.front();
    const bool multiline = rest_.starts_with(std::string(3, quote));
    const std::string delimiter(multiline ? 3 : 1, quote);
    size_t end = delimiter.size();
    while (!rest_.substr(end).starts_with(delimiter)) {
      if (quote == '"' && rest_.substr(end).starts_with('\\')) ++end;
      if (end >= rest_.size() || (!multiline && rest_[end] == '\n')) refuse("a quote is never closed; close it");
      ++end;
    }
    end += delimiter.size();
    // A multi-line string may end in quotes of its own.
    while (multiline && end < rest_.size() && rest_[end] == quote) ++end;
    if (!is_utf8(rest_.substr(0, end))) refuse("the text is not UTF-8; save the file as UTF-8");
    copy(end);
  }

  void copy_word() {
    const std::string_view word = rest_.substr(0, rest_.find_first_of(" \t\n[]{}=,.#\"'"));
    if (const auto name = name_invisible(word)) {
      refuse(fmt::format("{} stands outside quotes; replace it with a plain space, or delete it", *name));
    }
    if (std::ranges::any_of(word, [](unsigned char c) { return c > 0x7e; })) {
      refuse("a non-ASCII character stands outside quotes; retype the line with plain quotes and spaces");
    }
    if (word.size() > max_word_bytes) {
      refuse(fmt::format("a name or number is longer than the limit of {} characters; text needs double quotes",
                         max_word_bytes));
    }
    copy(word.size());
  }

  void copy_punctuation() {
    const char c = rest_.front();
    if (c != ' ' && c != '\t') dots_ = c == '.' ? dots_ + 1 : 0;
    if (c == '[' || c == '{') open_lines_.push_back(line_);
    if ((c == ']' || c == '}') && !open_lines_.empty()) open_lines_.pop_back();
    if (open_lines_.size() + dots_ > max_nesting) {
      refuse(fmt::format("nesting is deeper than the limit of {} levels; remove brackets or dots", max_nesting));
    }
    if ((c == '=' || c == ',' || c == '.' || c == '[') && ++entries_ > max_entries) {
      refuse(fmt::format("the file has more than the limit of {} entries; shorten it", max_entries));
    }
    if (c == '=') in_value_ = true;
    if (c == '\n' && open_lines_.empty()) in_value_ = false;
    copy(1);
    if (c == '[' && in_value_) out_ += "0,";
  }

  std::string_view rest_;
  std::string_view path_;
  std::string out_;
  std::vector<size_t> open_lines_;
  size_t line_ = 1;
  size_t column_ = 0;
  size_t dots_ = 0;
  size_t entries_ = 0;
  bool in_value_ = false;
};

}  // namespace

std::string guard_toml(std::string_view text, std::string_view path) {
  return Guard(text, path).run();
}

}  // namespace treering::config
