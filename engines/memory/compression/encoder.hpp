#pragma once

#include <bitset>
#include <optional>
#include <utility>
#include <vector>

#include "memory/compression/frames.hpp"
#include "memory/compression/kind.hpp"

namespace larder::memory {

// Compresses values, and learns a dictionary for each kind from those that it is given. For one
// thread.
class Encoder {
 public:
  using Numbers = std::bitset<std::tuple_size_v<Dictionaries>>;

  explicit Encoder(Dictionaries& dictionaries) : dictionaries_(dictionaries) {}

  // Appends to `frames` and returns the dictionary's number, unless the value is noise.
  std::optional<uint8_t> compress(std::string_view value, Search search, std::string& frames);
  // Of values that it was not given.
  void note_skipped(size_t bytes) { seen_bytes_ += bytes; }
  // How much has gone into samples since the last call.
  size_t take_sampled_bytes() { return std::exchange(sampled_bytes_, 0); }

  // Trains on each sample that is full, and takes up the result if it is clearly better.
  void learn(size_t most_dictionaries);
  // Frees those that are neither current nor `in_use`.
  void free_dictionaries_but(Numbers in_use);
  // Drops the samples, and makes no dictionary current.
  void forget();

  size_t dictionary_count() const;
  // What lasts. A sample is under half a MiB, and goes once it is full.
  size_t memory_bytes() const;

 private:
  struct Sample {
    std::string bytes;
    std::vector<size_t> lengths;
  };

  struct Tally {
    size_t value_bytes = 0;
    size_t frame_bytes = 0;
  };

  struct Subject {
    uint8_t dictionary = 0;
    std::optional<MatchTables> tables;
    Sample sample;
    uint64_t sample_at = 0;  // of seen_bytes_
    unsigned failures = 0;   // in a row, to find a better dictionary
    Tally lately;
    double usual_share = 0;  // of its size, that a value compresses to; 0 if not yet known
  };

  void add_to_sample(Subject& subject, std::string_view value);
  void watch_for_change(Subject& subject, size_t value_bytes, size_t frame_bytes) const;
  bool improve(Subject& subject);
  size_t measure(const Sample& sample, size_t first, const std::optional<MatchTables>& dictionary);

  Dictionaries& dictionaries_;
  std::array<Subject, kKindsWithDictionaries> subjects_;
  std::optional<MatchTables> work_;
  uint64_t seen_bytes_ = 0;
  size_t sampled_bytes_ = 0;
};

}  // namespace larder::memory
