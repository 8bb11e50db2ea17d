#include "config/text_file.h"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <system_error>

#include "base/text.h"
#include "config/value.h"

namespace treering::config {
namespace {

using namespace std::string_view_literals;

struct Encoding {
  std::string_view mark;
  const char* name;
};

// UTF-32LE comes first because its mark begins with UTF-16LE's.
constexpr std::array wide_encodings{Encoding{"\xff\xfe\0\0"sv, "UTF-32LE"}, Encoding{"\0\0\xfe\xff"sv, "UTF-32BE"},
                                    Encoding{"\xff\xfe", "UTF-16LE"}, Encoding{"\xfe\xff", "UTF-16BE"}};
constexpr std::string_view utf8_mark = "\xef\xbb\xbf";

[[noreturn]] void refuse_unreadable(const std::string& path, std::string_view kind, int error) {
  throw Error(path,
              fmt::format("cannot read the file: {}; {}", std::generic_category().message(error),
                          error == EACCES ? "let this user read it" : fmt::format("give the path of a {}", kind)));
}

std::string read_bytes(const std::string& path, std::string_view kind) {
  const std::unique_ptr<FILE, int (*)(FILE*)> file(std::fopen(path.c_str(), "rbe"), std::fclose);
  if (!file) refuse_unreadable(path, kind, errno);
  std::string bytes(max_file_bytes + 1, '\0');
  const size_t size = std::fread(bytes.data(), 1, bytes.size(), file.get());
  if (std::ferror(file.get()) != 0) refuse_unreadable(path, kind, errno);
  if (size > max_file_bytes) {
    throw Error(path, fmt::format("the file is larger than the limit of {} KiB; check the path, or shorten the file",
                                  max_file_bytes / 1024));
  }
  bytes.resize(size);
  return bytes;
}

std::optional<std::string> convert(std::string bytes, const char* from, const char* to) {
  iconv_t opened = iconv_open(to, from);
  if (reinterpret_cast<intptr_t>(opened) == -1) return std::nullopt;
  const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, iconv_close);
  std::string out(bytes.size() * 4, '\0');
  char* in_at = bytes.data();
  char* out_at = out.data();
  size_t in_left = bytes.size();
  size_t out_left = out.size();
  if (iconv(converter.get(), &in_at, &in_left, &out_at, &out_left) == SIZE_MAX) return std::nullopt;
  out.resize(out.size() - out_left);
  return out;
}

std::string decode(std::string bytes, const std::string& path) {
  for (const auto& [mark, name] : wide_encodings) {
    if (!bytes.starts_with(mark)) continue;
    auto text = convert(bytes.substr(mark.size()), name, "UTF-8");
    if (!text) throw Error(path, fmt::format("the file is marked as {} but cannot be read so; save it as UTF-8", name));
    return std::move(*text);
  }
  if (bytes.starts_with(utf8_mark)) bytes.erase(0, utf8_mark.size());
  return bytes;
}

std::string with_lf(std::string_view text) {
  std::string out;
  char previous = 0;
  for (const char c : text) {
    if (c != '\n' || previous != '\r') out += c == '\r' ? '\n' : c;
    previous = c;
  }
  if (!out.ends_with('\n')) out += '\n';
  return out;
}

}  // namespace

std::string read_text_file(const std::string& path, std::string_view kind) {
  std::string text = with_lf(decode(read_bytes(path, kind), path));
  if (const auto zero = std::ranges::find(text, '\0'); zero != text.end()) {
    throw Error(fmt::format("{}:{}", path, 1 + std::count(text.begin(), zero, '\n')),
                "the file has a zero byte, so it is binary, or UTF-16 with no byte-order mark; save it as UTF-8");
  }
  return text;
}

bool is_utf8(std::string_view bytes) {
  while (const auto character = first_character(bytes)) bytes.remove_prefix(character->size);
  return bytes.empty();
}

}  // namespace treering::config
