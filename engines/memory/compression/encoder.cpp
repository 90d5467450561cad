#include "memory/compression/encoder.hpp"

#define ZDICT_STATIC_LINKING_ONLY
#include <zdict.h>

#include <numeric>
#include <utility>

namespace larder::memory {
namespace {

constexpr size_t kDictionaryBytes = 64 << 10;  // as far back as LZ4 can look
// Five times as much makes a dictionary that is 1% better.
constexpr size_t kSampleBytes = 448 << 10;
// Between samples. It doubles while they bring nothing.
constexpr uint64_t kLeastPauseBytes = 8 << 20;
constexpr unsigned kMostDoublings = 3;

// Empty if the values have too little in common.
std::string train(const char* samples, std::span<const size_t> lengths) {
  // The plain call tries several settings, for 10 MiB of tables and thirty times as long.
  ZDICT_fastCover_params_t settings{};
  settings.k = 300;
  settings.d = 8;
  settings.f = 16;
  settings.accel = 4;
  settings.zParams.compressionLevel = 1;  // for zstd's own tables, which LZ4 does not use
  std::string dictionary(kDictionaryBytes, '\0');
  const size_t bytes =
      ZDICT_trainFromBuffer_fastCover(dictionary.data(), dictionary.size(), samples, lengths.data(),
                                      static_cast<unsigned>(lengths.size()), settings);
  dictionary.resize(ZDICT_isError(bytes) != 0 ? 0 : bytes);
  return dictionary;
}

}  // namespace

std::optional<uint8_t> Encoder::compress(std::string_view value, Search search,
                                         std::string& frames) {
  seen_bytes_ += value.size();
  const Kind kind = kind_of(value);
  if (kind == Kind::kNoise) return std::nullopt;
  Subject& subject = subjects_[static_cast<size_t>(kind)];
  if (seen_bytes_ >= subject.sample_at) add_to_sample(subject, value);
  if (!work_) work_.emplace();
  const size_t start = frames.size();
  work_->compress(value, subject.tables ? &*subject.tables : nullptr, search, frames);
  if (search == Search::kThorough) watch_for_change(subject, value.size(), frames.size() - start);
  return subject.dictionary;
}

void Encoder::add_to_sample(Subject& subject, std::string_view value) {
  constexpr size_t kPieceBytes = 4 << 10, kMostPieces = 8;
  Sample& sample = subject.sample;
  sample.bytes.reserve(kSampleBytes + kPieceBytes);
  const size_t stride = std::max(value.size() / kMostPieces, kPieceBytes);
  for (size_t at = 0; at < value.size() && sample.bytes.size() < kSampleBytes; at += stride) {
    const std::string_view piece = value.substr(at, kPieceBytes);
    sample.bytes += piece;
    sample.lengths.push_back(piece.size());
    sampled_bytes_ += piece.size();
  }
}

// Values that compress a good deal worse than they did are of a new sort.
void Encoder::watch_for_change(Subject& subject, size_t value_bytes, size_t frame_bytes) const {
  subject.lately.value_bytes += value_bytes;
  subject.lately.frame_bytes += frame_bytes;
  if (subject.lately.value_bytes < kSampleBytes) return;
  const Tally tally = std::exchange(subject.lately, {});
  const double share =
      static_cast<double>(tally.frame_bytes) / static_cast<double>(tally.value_bytes);
  if (subject.usual_share == 0) subject.usual_share = share;
  if (share > 1.2 * subject.usual_share) subject.sample_at = seen_bytes_;
}

void Encoder::learn(size_t most_dictionaries) {
  for (Subject& subject : subjects_) {
    if (subject.sample.bytes.size() < kSampleBytes) continue;
    const bool is_better = dictionary_count() < most_dictionaries && improve(subject);
    subject.failures = is_better ? 0 : std::min(subject.failures + 1, kMostDoublings);
    subject.sample_at = seen_bytes_ + (kLeastPauseBytes << subject.failures);
    std::ignore = std::exchange(subject.sample, {});
    subject.lately = {};
    subject.usual_share = 0;
  }
}

bool Encoder::improve(Subject& subject) {
  const Sample& sample = subject.sample;
  // The rest is held out, to judge the result by.
  const size_t taught = sample.lengths.size() * 7 / 8;
  const auto vacant = std::ranges::find(dictionaries_.begin() + 1, dictionaries_.end(), "");
  if (vacant == dictionaries_.end()) return false;
  std::string dictionary = train(sample.bytes.data(), std::span(sample.lengths).first(taught));
  if (dictionary.empty()) return false;
  *vacant = std::move(dictionary);
  std::optional<MatchTables> tables(*vacant);
  if (measure(sample, taught, tables) * 20 > measure(sample, taught, subject.tables) * 19) {
    std::string().swap(*vacant);
    return false;
  }
  subject.dictionary = static_cast<uint8_t>(vacant - dictionaries_.begin());
  subject.tables = std::move(tables);
  return true;
}

size_t Encoder::measure(const Sample& sample, size_t first,
                        const std::optional<MatchTables>& dictionary) {
  const std::span lengths(sample.lengths);
  size_t at = std::reduce(lengths.begin(), lengths.begin() + static_cast<ptrdiff_t>(first));
  MatchTables& work = work_ ? *work_ : work_.emplace();
  std::string frames;
  for (const size_t length : lengths.subspan(first)) {
    work.compress({&sample.bytes[at], length}, dictionary ? &*dictionary : nullptr,
                  Search::kThorough, frames);
    at += length;
  }
  return frames.size();
}

void Encoder::free_dictionaries_but(Numbers in_use) {
  for (const Subject& subject : subjects_) in_use[subject.dictionary] = true;
  for (size_t number = 1; number < dictionaries_.size(); ++number) {
    if (!in_use[number] && !dictionaries_[number].empty())
      std::string().swap(dictionaries_[number]);
  }
}

void Encoder::forget() {
  for (Subject& subject : subjects_) std::ignore = std::exchange(subject, {});
  work_.reset();
}

size_t Encoder::dictionary_count() const {
  return dictionaries_.size() - std::ranges::count(dictionaries_, true, &std::string::empty);
}

size_t Encoder::memory_bytes() const {
  size_t tables = work_ ? 1 : 0;
  for (const Subject& subject : subjects_) tables += subject.tables ? 1 : 0;
  return dictionary_count() * kDictionaryBytes + tables * MatchTables::kBytes;
}

}  // namespace larder::memory
