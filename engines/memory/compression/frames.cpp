#include "memory/compression/frames.hpp"

#define LZ4_STATIC_LINKING_ONLY
#define LZ4_HC_STATIC_LINKING_ONLY
#include <lz4hc.h>

#include <stdexcept>

#include "memory/items/record.hpp"

namespace larder::memory {
namespace {

// Twice the search saves another 2%.
constexpr int kLevel = 3;

static_assert(kBlockBytes == 32 << 10 && Blob::kLeastValueBytes == 30 << 10,
              "snapshots hold frames that are cut by these");

size_t frame_bytes_at(size_t at, size_t value_bytes) {
  const size_t front_bytes = value_bytes - Blob::share_of(value_bytes);
  return at < front_bytes ? front_bytes : std::min(kBlockBytes, value_bytes - at);
}

size_t length_bytes_for(size_t value_bytes) {
  return Blob::share_of(value_bytes) != 0 ? sizeof(uint16_t) : 0;
}

}  // namespace

struct MatchTables::Streams {
  // Returns the bytes written.
  int compress(std::string_view frame, const Streams* dictionary, Search search,
               std::span<char> to) {
    const auto bytes = static_cast<int>(frame.size());
    const auto room = static_cast<int>(to.size());
    if (search == Search::kHasty) {
      LZ4_resetStream_fast(&hasty);
      LZ4_attach_dictionary(&hasty, dictionary != nullptr ? &dictionary->hasty : nullptr);
      return LZ4_compress_fast_continue(&hasty, frame.data(), to.data(), bytes, room, 1);
    }
    LZ4_resetStreamHC_fast(&thorough, kLevel);
    LZ4_attach_HC_dictionary(&thorough, dictionary != nullptr ? &dictionary->thorough : nullptr);
    return LZ4_compress_HC_continue(&thorough, frame.data(), to.data(), bytes, room);
  }

  LZ4_streamHC_t thorough;
  LZ4_stream_t hasty;
};

const size_t MatchTables::kBytes = sizeof(Streams);

MatchTables::MatchTables(std::string_view dictionary) : streams_(std::make_shared<Streams>()) {
  LZ4_initStream(&streams_->hasty, sizeof(LZ4_stream_t));
  LZ4_setCompressionLevel(LZ4_initStreamHC(&streams_->thorough, sizeof(LZ4_streamHC_t)), kLevel);
  if (dictionary.empty()) return;
  LZ4_loadDict(&streams_->hasty, dictionary.data(), static_cast<int>(dictionary.size()));
  LZ4_loadDictHC(&streams_->thorough, dictionary.data(), static_cast<int>(dictionary.size()));
}

void MatchTables::compress(std::string_view value, const MatchTables* dictionary, Search search,
                           PagedString& frames) {
  // Growing by steps would hold two copies at once.
  frames.reserve(frames.size() + value.size() + value.size() / 128 + 64);
  const size_t length_bytes = length_bytes_for(value.size());
  for (size_t at = 0; at < value.size();) {
    const std::string_view frame = value.substr(at, frame_bytes_at(at, value.size()));
    const size_t start = frames.size() + length_bytes;
    frames.resize(start + LZ4_compressBound(static_cast<int>(frame.size())));
    const int written = streams_->compress(frame, dictionary ? dictionary->streams_.get() : nullptr,
                                           search, std::span(frames).subspan(start));
    if (written <= 0) throw std::logic_error("LZ4 needed more room than its bound");
    if (length_bytes != 0) store(&frames[start - length_bytes], static_cast<uint16_t>(written));
    frames.resize(start + written);
    at += frame.size();
  }
}

size_t Expander::next_bytes() const {
  return frame_bytes_at(done_bytes_, value_bytes_);
}

void Expander::fill(std::span<char> part) {
  const size_t length_bytes = length_bytes_for(value_bytes_);
  while (!part.empty()) {
    size_t stored = 0;
    if (length_bytes != 0) {
      stored = load<uint16_t>(take(length_bytes));
    } else {
      for (const std::string_view piece : pieces_) stored += piece.size();
    }
    const auto bytes = static_cast<int>(next_bytes());
    if (LZ4_decompress_safe_usingDict(take(stored), part.data(), static_cast<int>(stored), bytes,
                                      dictionary_.data(),
                                      static_cast<int>(dictionary_.size())) != bytes) {
      throw std::runtime_error("a compressed value is damaged");
    }
    part = part.subspan(bytes);
    done_bytes_ += bytes;
  }
}

// Valid until the next call.
const char* Expander::take(size_t bytes) {
  for (joined_.clear(); !pieces_.empty(); pieces_ = pieces_.subspan(1)) {
    const std::string_view part = pieces_[0].substr(0, bytes - joined_.size());
    pieces_[0].remove_prefix(part.size());
    if (part.size() == bytes) return part.data();
    joined_.reserve(bytes);
    if (joined_.append(part).size() == bytes) return joined_.data();
  }
  throw std::runtime_error("a compressed value is cut short");
}

}  // namespace larder::memory
