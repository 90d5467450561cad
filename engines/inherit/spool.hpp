#pragma once

#include <sys/mman.h>
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <memory>
#include <string>
#include <vector>

namespace larder::inherit {

// Keys, each with a Note, in a temporary file. memcached may hold a lock while a listing waits for
// its reader, so a listing is taken at full speed, however slowly its keys are used.
template <typename Note>
class Spool {
 public:
  struct Entry {
    std::string key;
    Note note;
  };

  Spool() {
    // A container may have no folder to write in.
    if (!file_) file_.reset(fdopen(memfd_create("larder-keys", MFD_CLOEXEC), "w+"));
  }

  // Whether keys were lost, for lack of space as a rule.
  bool has_failed() const { return has_failed_ || !file_; }
  uint64_t end() const { return end_; }

  void add(std::string_view key, const Note& note) {
    std::string& bytes = entry_.assign(1, static_cast<char>(key.size()));
    bytes.append(reinterpret_cast<const char*>(&note), sizeof note).append(key);
    has_failed_ = has_failed() || std::fwrite(bytes.data(), bytes.size(), 1, file_.get()) != 1;
    end_ += bytes.size();
  }

  // Moves `offset` past the next entries. `wants_more(entry)` is asked after each.
  template <typename WantsMore>
  std::vector<Entry> read(uint64_t& offset, WantsMore wants_more) {
    std::string block(std::min<uint64_t>(end_ - offset, 16 << 10), '\0');
    has_failed_ = has_failed() || std::fflush(file_.get()) != 0 ||
                  pread(fileno(file_.get()), block.data(), block.size(),
                        static_cast<off_t>(offset)) != std::ssize(block);
    std::vector<Entry> entries;
    for (std::string_view rest = block; !has_failed_ && !rest.empty();) {
      const size_t bytes = 1 + sizeof(Note) + static_cast<uint8_t>(rest[0]);
      if (bytes > rest.size()) break;
      Entry& entry =
          entries.emplace_back(Entry{std::string(rest.substr(0, bytes).substr(1 + sizeof(Note)))});
      std::memcpy(&entry.note, &rest[1], sizeof(Note));
      rest.remove_prefix(bytes);
      offset += bytes;
      if (!wants_more(entry)) break;
    }
    return entries;
  }

 private:
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_{std::tmpfile(), std::fclose};
  std::string entry_;
  uint64_t end_ = 0;
  bool has_failed_ = false;
};

constexpr const char* kSpoolFailed = "the old server's keys could not be written to a file in /tmp";

}  // namespace larder::inherit
