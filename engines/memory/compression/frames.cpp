#include "memory/compression/frames.hpp"

#define LZ4_HC_STATIC_LINKING_ONLY
#include <lz4hc.h>

#include <stdexcept>

#include "memory/record.hpp"

namespace larder::memory {
namespace {

// Twice the search saves another 2%.
constexpr int kLevel = 3;

size_t frame_bytes_at(size_t at, size_t value_bytes) {
  const size_t front_bytes = value_bytes - Blob::share_of(value_bytes);
  return at < front_bytes ? front_bytes : std::min(kBlockBytes, value_bytes - at);
}

size_t length_bytes_for(size_t value_bytes) {
  return Blob::share_of(value_bytes) != 0 ? sizeof(uint16_t) : 0;
}

}  // namespace

const size_t MatchTables::kBytes = sizeof(LZ4_streamHC_t);

MatchTables::MatchTables(std::string_view dictionary)
    : stream_(LZ4_createStreamHC(), LZ4_freeStreamHC) {
  if (!stream_) throw std::bad_alloc();
  LZ4_setCompressionLevel(stream_.get(), kLevel);
  if (dictionary.empty()) return;
  LZ4_loadDictHC(stream_.get(), dictionary.data(), static_cast<int>(dictionary.size()));
}

void MatchTables::compress(std::string_view value, const MatchTables* dictionary,
                           std::string& frames) {
  const size_t length_bytes = length_bytes_for(value.size());
  for (size_t at = 0; at < value.size();) {
    const auto bytes = static_cast<int>(frame_bytes_at(at, value.size()));
    const int bound = LZ4_compressBound(bytes);
    const size_t start = frames.size() + length_bytes;
    frames.resize(start + bound);
    LZ4_resetStreamHC_fast(stream_.get(), kLevel);
    LZ4_attach_HC_dictionary(stream_.get(), dictionary ? dictionary->stream_.get() : nullptr);
    const int written =
        LZ4_compress_HC_continue(stream_.get(), value.data() + at, &frames[start], bytes, bound);
    if (written <= 0) throw std::logic_error("LZ4 needed more room than its bound");
    if (length_bytes != 0) store(&frames[start - length_bytes], static_cast<uint16_t>(written));
    frames.resize(start + written);
    at += bytes;
  }
}

void Expander::fill(std::span<char> part) {
  const size_t length_bytes = length_bytes_for(value_bytes_);
  while (!part.empty()) {
    const size_t stored = length_bytes != 0 ? load<uint16_t>(frames_.data()) : frames_.size();
    const auto bytes = static_cast<int>(frame_bytes_at(done_bytes_, value_bytes_));
    if (LZ4_decompress_safe_usingDict(frames_.data() + length_bytes, part.data(),
                                      static_cast<int>(stored), bytes, dictionary_.data(),
                                      static_cast<int>(dictionary_.size())) != bytes) {
      throw std::runtime_error("a compressed value is damaged");
    }
    frames_.remove_prefix(length_bytes + stored);
    part = part.subspan(bytes);
    done_bytes_ += bytes;
  }
}

}  // namespace larder::memory
