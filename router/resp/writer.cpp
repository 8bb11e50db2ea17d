#include "resp/writer.h"

namespace treering::resp {
namespace {

std::string header(char type, std::integral auto number) {
  std::string out;
  append_header(out, type, number);
  return out;
}

}  // namespace

std::string integer(int64_t number) {
  return header(':', number);
}

std::string bulk(std::string_view bytes) {
  std::string out;
  append_bulk(out, bytes);
  return out;
}

std::string bulks(std::span<const std::string_view> items) {
  std::string out = array(items.size());
  for (const std::string_view item : items) append_bulk(out, item);
  return out;
}

std::string error(std::string_view message) {
  std::string out = "-";
  for (const char c : message) out += c == '\r' || c == '\n' ? ' ' : c;
  return out + "\r\n";
}

std::string discarded(std::string_view cause) {
  return error(std::string(discarded_because).append(cause));
}

std::string text(std::string_view lines, Protocol protocol) {
  if (protocol == Protocol::resp2) return bulk(lines);
  return header('=', lines.size() + 4).append("txt:").append(lines).append("\r\n");
}

std::string help(std::span<const std::string_view> lines) {
  std::string out = array(lines.size());
  for (const std::string_view line : lines) out.append("+").append(line).append("\r\n");
  return out;
}

std::string_view nil(Protocol protocol) {
  return protocol == Protocol::resp2 ? "$-1\r\n" : "_\r\n";
}

std::string_view nil_array(Protocol protocol) {
  return protocol == Protocol::resp2 ? "*-1\r\n" : "_\r\n";
}

std::string array(size_t count) {
  return header('*', count);
}

std::string map(size_t pairs, Protocol protocol) {
  return protocol == Protocol::resp2 ? array(2 * pairs) : header('%', pairs);
}

std::string push(size_t count, Protocol protocol) {
  return header(protocol == Protocol::resp2 ? '*' : '>', count);
}

}  // namespace treering::resp
