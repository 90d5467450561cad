#pragma once

#include <cstdint>
#include <cstdio>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace larder::ctl {

// A buffered file whose every failure is a Failure that names it.
class File {
 public:
  static File standard_input();
  static File standard_output();
  static File open(const std::string& path, const char* mode);
  // In $TMPDIR. It has no name, so it goes when the program does.
  static File temporary();
  // Fills in the XXXXXX that ends `path`. Only its owner can read it.
  static File create_unique(std::string& path, const std::string& name);

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] bool is_terminal() const;
  // Of a regular file.
  [[nodiscard]] std::optional<uint64_t> size_bytes() const;
  [[nodiscard]] uint64_t bytes_read() const { return bytes_read_; }

  // Fewer only at the end. Memory grows with what arrives, not with `count`.
  std::string read(size_t count);
  // With its LF, unless the file or `max_bytes` ended it first.
  std::string read_line(size_t max_bytes);
  void rewind();

  void write(std::string_view bytes);
  void flush();
  void sync();

 private:
  using Closer = int (*)(std::FILE*);

  File(std::FILE* stream, std::string name, Closer close);
  [[noreturn]] void fail(std::string_view action) const;

  std::string name_;
  std::unique_ptr<std::FILE, Closer> stream_;
  uint64_t bytes_read_ = 0;
};

// Output that takes the place of `path` only once it is whole. "-" is standard output.
class Replacement {
 public:
  explicit Replacement(const std::string& path);
  Replacement(const Replacement&) = delete;
  Replacement& operator=(const Replacement&) = delete;
  ~Replacement();

  File& file() { return file_; }
  // Saves the file that is about to be replaced, under a name that is not taken.
  void keep_old_as(const std::string& suffix);
  void commit();

 private:
  std::string path_;
  std::string draft_path_;  // Empty for a pipe or a device, which is written directly.
  File file_ = File::standard_output();
};

inline void print(std::string_view bytes) {
  File::standard_output().write(bytes);
}

// If one was closed, a socket would take its number, and a value printed there would be commands.
void hold_standard_descriptors();

}  // namespace larder::ctl
