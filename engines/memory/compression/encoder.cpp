#include "memory/compression/encoder.hpp"

#define ZDICT_STATIC_LINKING_ONLY
#include <zdict.h>

#include <numeric>
#include <utility>

namespace larder::memory {
namespace {

// Five times as much makes a dictionary that is 1% better.
constexpr size_t kSampleBytes = 448 << 10;
// Between samples. It doubles while they bring nothing.
constexpr uint64_t kLeastPauseBytes = 8 << 20;
constexpr unsigned kMostDoublings = 3;
// What zstd allocates to train, and malloc then keeps.
constexpr size_t kTrainingBytes = 384 << 10;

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

void Encoder::fit(size_t memory_bytes) {
  most_dictionaries_ = std::max<size_t>(memory_bytes >> 21, 8);
  most_subjects_ = std::clamp<size_t>(memory_bytes >> 23, kKindsWithDictionaries, 64);
}

std::optional<uint8_t> Encoder::compress(uint64_t tenant, std::string_view value, Search search,
                                         PagedString& frames) {
  seen_bytes_ += value.size();
  const Kind kind = kind_of(value);
  if (kind == Kind::kNoise) return std::nullopt;
  if (!work_) work_.emplace();
  Subject* subject = subject_for({tenant, kind}, value.size());
  const size_t start = frames.size();
  work_->compress(value, subject && subject->tables ? &*subject->tables : nullptr, search, frames);
  if (subject == nullptr) return 0;
  if (seen_bytes_ >= subject->sample_at) add_to_sample(*subject, value);
  if (search == Search::kThorough) watch_for_change(*subject, value.size(), frames.size() - start);
  return subject->dictionary;
}

// Null if other topics have all the places. A subject earns credit by its values, and each in turn
// pays a little for the values that find no place, so an idle one gives way.
Encoder::Subject* Encoder::subject_for(Topic topic, size_t value_bytes) {
  const auto bytes = static_cast<int64_t>(value_bytes);
  if (const auto found = std::ranges::find(subjects_, topic, &Subject::topic);
      found != subjects_.end()) {
    found->credit_bytes = std::min<int64_t>(found->credit_bytes + bytes, kSampleBytes);
    return &*found;
  }
  if (subjects_.size() < most_subjects_) return &subjects_.emplace_back(Subject{topic, bytes});
  subjects_.splice(subjects_.end(), subjects_, subjects_.begin());
  subjects_.back().credit_bytes -= bytes / 8;
  if (subjects_.back().credit_bytes < 0) subjects_.pop_back();
  return nullptr;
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
  size_t bytes = sample.bytes.size() >= kSampleBytes ? kTrainingBytes : 0;
  for (const Subject& each : subjects_) {
    bytes += each.sample.bytes.size() + each.sample.lengths.capacity() * sizeof(size_t);
  }
  learning_bytes_ = std::max(learning_bytes_, bytes);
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

void Encoder::learn() {
  for (Subject& subject : subjects_) {
    if (subject.sample.bytes.size() < kSampleBytes) continue;
    const bool is_better = dictionary_count() < most_dictionaries_ && improve(subject);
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
  PagedString frames;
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
  subjects_.clear();
  learning_bytes_ = 0;
  work_.reset();
}

SavedDictionary Encoder::describe(uint8_t number) const {
  const auto subject = std::ranges::find(subjects_, number, &Subject::dictionary);
  return {number, subject != subjects_.end() ? std::optional(subject->topic) : std::nullopt,
          dictionaries_[number]};
}

bool Encoder::adopt(const SavedDictionary& saved) {
  if (dictionary_count() >= most_dictionaries_) return false;
  dictionaries_[saved.number] = saved.text;
  if (Subject* subject = saved.topic ? subject_for(*saved.topic, kSampleBytes) : nullptr) {
    subject->dictionary = saved.number;
    subject->tables.emplace(dictionaries_[saved.number]);
    subject->sample_at = seen_bytes_ + kLeastPauseBytes;
  }
  return true;
}

size_t Encoder::dictionary_count() const {
  return dictionaries_.size() - std::ranges::count(dictionaries_, true, &std::string::empty);
}

size_t Encoder::lasting_bytes() const {
  size_t tables = work_ ? 1 : 0;
  for (const Subject& subject : subjects_) tables += subject.tables ? 1 : 0;
  return dictionary_count() * kDictionaryBytes + tables * MatchTables::kBytes;
}

}  // namespace larder::memory
