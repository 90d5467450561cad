#include "memory/snapshot/memcached_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <fstream>
#include <string>

namespace larder::memory {
namespace {

constexpr size_t kSlabPageBytes = 1 << 20;

// How each chunk of a page starts in a 64-bit memcached, whether it is in use or free.
struct SlabChunk {
  std::array<uint64_t, 3> links;
  std::array<uint32_t, 3> times_and_length;
  uint16_t references;
  uint16_t flags;
  uint8_t queue_and_class;

  static SlabChunk at(const std::string& page, size_t offset) {
    SlabChunk chunk{};
    std::memcpy(&chunk, page.data() + offset, sizeof chunk);
    return chunk;
  }

  unsigned slab_class() const { return queue_and_class & 63U; }

  bool is_plausible() const {
    const auto is_pointer = [](uint64_t link) {
      return link == 0 || (link % 8 == 0 && link >> 32 != 0 && link >> 56 == 0);
    };
    return std::ranges::all_of(links, is_pointer) && (flags != 0 || references != 0);
  }
};

bool is_cut_into_chunks(const std::string& page, size_t chunk_bytes) {
  const unsigned slab_class = SlabChunk::at(page, 0).slab_class();
  bool linked = false;
  for (size_t offset = 0; offset + chunk_bytes <= page.size(); offset += chunk_bytes) {
    const SlabChunk chunk = SlabChunk::at(page, offset);
    if (!chunk.is_plausible() || chunk.slab_class() != slab_class) return false;
    linked |= chunk.links[0] != 0 || chunk.links[1] != 0;
  }
  return linked;
}

// The size of a class's chunks depends on memcached's flags, so each is tried.
bool is_slab_page(const std::string& page) {
  for (size_t chunk_bytes = sizeof(SlabChunk); chunk_bytes <= page.size() / 2; chunk_bytes += 8) {
    if (is_cut_into_chunks(page, chunk_bytes)) return true;
  }
  return false;
}

// Empty unless the file is memcached's.
std::string read_metadata(const std::filesystem::path& metadata) {
  if (!std::filesystem::is_regular_file(metadata)) return {};
  std::string text(4096, '\0');
  std::ifstream stream(metadata, std::ios::binary);
  text.resize(stream.read(text.data(), std::ssize(text)).gcount());
  return text.starts_with("Tmain\nK") ? text : "";
}

}  // namespace

bool is_memcached_metadata(const std::filesystem::path& metadata) {
  return !read_metadata(metadata).empty();
}

bool is_memcached_memory(const std::filesystem::path& file, const std::filesystem::path& metadata) {
  const uint64_t bytes = std::filesystem::exists(file) ? std::filesystem::file_size(file) : 0;
  if (bytes == 0 || bytes % kSlabPageBytes != 0) return false;
  const std::string size_line = "\nKmaxbytes " + std::to_string(bytes) + "\n";
  if (read_metadata(metadata).find(size_line) != std::string::npos) return true;

  // The first page that belongs to a class decides. A spare one keeps whatever it last held.
  std::ifstream stream(file, std::ios::binary);
  std::string page(kSlabPageBytes, '\0');
  const std::string zeros = page;
  bool blank = true;
  while (stream.read(page.data(), std::ssize(page))) {
    if (SlabChunk::at(page, 0).slab_class() != 0) return is_slab_page(page);
    blank &= page == zeros;
  }
  return blank && stream.eof();
}

// The kernel gives a read lease only on a file that nobody may write to.
bool is_open_for_writing(const std::filesystem::path& file) {
  const int descriptor = open(file.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) return false;
  const bool refused = fcntl(descriptor, F_SETLEASE, F_RDLCK) != 0 && errno == EAGAIN;
  close(descriptor);
  return refused;
}

}  // namespace larder::memory
