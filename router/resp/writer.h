#pragma once

#include <array>
#include <charconv>
#include <concepts>
#include <cstdint>
#include <span>
#include <string>
#include <string_view>

namespace treering::resp {

enum class Protocol : uint8_t { resp2 = 2, resp3 = 3 };

constexpr std::string_view ok = "+OK\r\n";
constexpr std::string_view syntax_error = "-ERR syntax error\r\n";
constexpr std::string_view not_an_integer = "-ERR value is not an integer or out of range\r\n";
constexpr std::string_view discarded_because = "EXECABORT Transaction discarded because of: ";

/// A type byte, a number and CRLF, for any `out` that has append(string_view).
template <typename Out>
void append_header(Out& out, char type, std::integral auto number) {
  std::array<char, 24> line;
  line[0] = type;
  char* end = std::to_chars(line.data() + 1, line.data() + 22, number).ptr;
  *end++ = '\r';
  *end++ = '\n';
  out.append(std::string_view(line.data(), end));
}

template <typename Out>
void append_bulk(Out& out, std::string_view bytes) {
  append_header(out, '$', bytes.size());
  out.append(bytes);
  out.append("\r\n");
}

std::string integer(int64_t number);
std::string bulk(std::string_view bytes);
/// An array of bulk strings, which is also the form of a request.
std::string bulks(std::span<const std::string_view> items);
/// Line breaks in the message become spaces, as in Redis, so that no echoed byte can start another reply.
std::string error(std::string_view message);
/// EXEC's error for a transaction of which nothing has run.
std::string discarded(std::string_view cause);
/// Text for people: verbatim in RESP3.
std::string text(std::string_view lines, Protocol protocol);
/// The array of status lines that HELP subcommands give.
std::string help(std::span<const std::string_view> lines);
std::string_view nil(Protocol protocol);
std::string_view nil_array(Protocol protocol);

// The headers of aggregates. Their elements follow.
std::string array(size_t count);
std::string map(size_t pairs, Protocol protocol);
std::string push(size_t count, Protocol protocol);

/// A request made of strings and integers.
template <typename... Words>
std::string command(const Words&... words) {
  std::string out = array(sizeof...(words));
  const auto add = [&out](const auto& word) {
    if constexpr (std::integral<std::remove_cvref_t<decltype(word)>>) {
      append_bulk(out, std::to_string(word));
    } else {
      append_bulk(out, word);
    }
  };
  (add(words), ...);
  return out;
}

}  // namespace treering::resp
