#include "script/report.h"

#include "base/text.h"
#include "script/hex.h"

namespace treering::script {
namespace {

/// Redis 6.2 says where an error arose ahead of its text, and later releases do so after it.
void set_line(std::string& text, size_t end_of_message, std::string_view line) {
  constexpr size_t none = std::string::npos;
  const size_t source = text.find("@user_", text.starts_with("ERR Error running script") ? 0 : end_of_message);
  const size_t colon = source == none ? none : text.find(':', source);
  if (colon == none || line == "0") return;
  text.replace(colon + 1, std::min(text.find_first_not_of("0123456789", colon + 1), text.size()) - colon - 1, line);
}

}  // namespace

Report::Report(resp::Value given, resp::Protocol protocol) {
  if (given.is_error()) {
    read_error(given.text());
    return;
  }
  if (given.type() != '*' || !given.body().starts_with("+__treering__:report\r\n")) {
    reply = given.frame();
    return;
  }
  const std::vector<resp::Value> parts = given.elements();
  reply = parts.size() > 2 ? parts[2].frame() : resp::nil(protocol);
  std::vector<std::string> notes;
  for (const resp::Value note : given[1].elements()) notes.emplace_back(note.text());
  read_notes(notes);
}

void Report::read_error(std::string_view text) {
  constexpr std::string_view mark = " __treering__:";
  const size_t start = text.rfind(mark);
  const size_t end = text.find_first_not_of("0123456789abcdef,", std::min(start, text.size()) + mark.size());
  if (end == std::string_view::npos || text[end] != ';') {
    reply = resp::error(text);
    return;
  }
  std::string_view trailer = text.substr(start + mark.size(), end - start - mark.size());
  std::string mended = std::string(text.substr(0, start)).append(text.substr(end + 1));
  set_line(mended, start, trailer.substr(0, trailer.find(',')));
  reply = resp::error(mended);
  std::vector<std::string> notes;
  for (size_t comma = 0; (comma = trailer.find(',')) != std::string_view::npos;) {
    trailer.remove_prefix(comma + 1);
    notes.push_back(from_hex(trailer));
  }
  read_notes(notes);
}

void Report::read_notes(const std::vector<std::string>& notes) {
  for (size_t at = 0; at + 2 < notes.size(); at += 3) {
    const std::string& kind = notes[at];
    const std::string& first = notes[at + 1];
    const std::string& second = notes[at + 2];
    if (kind == "stray") stray = {first, second};
    if (kind == "off") off_owner = first;
    if (kind == "first") first_key = first;
    if (kind == "muted") muted = true;
    if (kind == "unchecked") unchecked = first;
    if (kind == "again" && !second.empty())
      again = {first, static_cast<unsigned>(parse_integer(second.substr(1)).value_or(0)), second[0] == '1'};
    if (kind == "PUBLISH" || kind == "SPUBLISH") messages.push_back(resp::command(kind, first, second));
  }
}

}  // namespace treering::script
