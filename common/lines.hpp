// The one reader of small files that people edit. A byte-order mark, the kind of line end, blank
// lines and stray spaces change nothing. What a line means is for the caller's grammar.
#pragma once

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <stdexcept>
#include <string>
#include <string_view>
#include <system_error>
#include <vector>

#include "common/text.hpp"

namespace larder {

struct SmallFile {
  std::string text;
  int error = 0;  // an errno; if there is one, `text` is empty

  std::string fault() const {
    return error == EFBIG ? "it is over 1 MiB" : std::generic_category().message(error);
  }
};

inline SmallFile read_small_file(const std::string& path) {
  constexpr size_t kMaxBytes = 1 << 20;
  std::FILE* file = std::fopen(path.c_str(), "rbe");
  if (file == nullptr) return {{}, errno};
  std::string text;
  std::array<char, 4096> piece{};
  while (text.size() <= kMaxBytes && std::feof(file) == 0 && std::ferror(file) == 0) {
    text.append(piece.data(), std::fread(piece.data(), 1, piece.size(), file));
  }
  const int error = std::ferror(file) != 0 ? errno : (text.size() > kMaxBytes ? EFBIG : 0);
  std::fclose(file);
  return {error == 0 ? std::move(text) : "", error};
}

// Any line may have the mark, since files get joined.
inline std::string_view without_byte_order_mark(std::string_view line) {
  return line.substr(line.starts_with("\xEF\xBB\xBF") ? 3 : 0);
}

struct Line {
  size_t number;          // from 1
  std::string_view text;  // trimmed, and not empty

  bool is_comment() const { return text.starts_with('#'); }
  // It has no control character but the tab.
  bool is_plain_text() const {
    return std::ranges::none_of(
        text, [](unsigned char byte) { return (byte < ' ' && byte != '\t') || byte == 0x7f; });
  }
};

// To follow "line N".
constexpr std::string_view kNotPlainText = "has a control character, so it is not plain UTF-8 text";

// Those that are not blank, whether LF, CR LF or CR ends them. They point into `text`.
inline std::vector<Line> lines_of(std::string_view text) {
  std::vector<Line> lines;
  for (size_t number = 1; !text.empty(); ++number) {
    std::string_view line = text.substr(0, text.find_first_of("\r\n"));
    text.remove_prefix(line.size());
    text.remove_prefix(text.starts_with("\r\n") ? 2 : std::min<size_t>(text.size(), 1));
    line = trimmed(without_byte_order_mark(line));
    if (!line.empty()) lines.push_back({number, line});
  }
  return lines;
}

// The password that is the one line of a file. Throws std::runtime_error with the cause.
inline std::string read_password_file(const std::string& path) {
  const auto refusal = [&](const std::string& cause) {
    return std::runtime_error("cannot use the password file '" + path + "': " + cause);
  };
  const SmallFile file = read_small_file(path);
  if (file.error != 0) throw refusal(file.fault());
  const std::vector<Line> lines = lines_of(file.text);
  if (lines.empty()) throw refusal("it is empty");
  if (!lines[0].is_plain_text()) {
    throw refusal("line " + std::to_string(lines[0].number) + " " + std::string(kNotPlainText));
  }
  if (lines.size() > 1) throw refusal("it has several lines, and must hold only the password");
  return std::string(lines[0].text);
}

}  // namespace larder
