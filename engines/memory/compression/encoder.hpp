#pragma once

#include <bitset>
#include <list>
#include <optional>
#include <utility>
#include <vector>

#include "memory/compression/frames.hpp"
#include "memory/compression/kind.hpp"

namespace larder::memory {

// The values that may share a dictionary. The size of one that is compressed tells what is in its
// dictionary, so tenants never do.
struct Topic {
  bool operator==(const Topic&) const = default;

  uint64_t tenant;
  Kind kind;
};

struct SavedDictionary {
  uint8_t number;
  std::optional<Topic> topic;  // if it is the one for new values
  std::string_view text;
};

// Compresses values, each by itself, and learns a dictionary for each of the busiest topics from
// those that it is given. For one thread.
class Encoder {
 public:
  using Numbers = std::bitset<std::tuple_size_v<Dictionaries>>;

  explicit Encoder(Dictionaries& dictionaries) : dictionaries_(dictionaries) {}

  // Sets how many dictionaries and topics are worth their memory.
  void fit(size_t memory_bytes);

  // Appends to `frames` and returns the dictionary's number, unless the value is noise.
  std::optional<uint8_t> compress(uint64_t tenant, std::string_view value, Search search,
                                  PagedString& frames);
  // Of values that it was not given.
  void note_skipped(size_t bytes) { seen_bytes_ += bytes; }
  // How much has gone into samples since the last call.
  size_t take_sampled_bytes() { return std::exchange(sampled_bytes_, 0); }

  // Trains on each sample that is full, and takes up the result if it is clearly better.
  void learn();
  // Frees those that are neither current nor `in_use`.
  void free_dictionaries_but(Numbers in_use);
  // Drops the samples, and makes no dictionary current.
  void forget();

  SavedDictionary describe(uint8_t number) const;
  // Its number must be vacant. False if there are too many.
  bool adopt(const SavedDictionary& saved);

  size_t dictionary_count() const;
  // Of dictionaries and their tables.
  size_t lasting_bytes() const;
  // Of samples and of training on them, at the most since it last forgot.
  size_t learning_bytes() const { return learning_bytes_; }

 private:
  struct Sample {
    PagedString bytes;
    std::vector<size_t> lengths;
  };

  struct Tally {
    size_t value_bytes = 0;
    size_t frame_bytes = 0;
  };

  struct Subject {
    Topic topic;
    int64_t credit_bytes;  // it loses its place when this runs out
    uint8_t dictionary = 0;
    std::optional<MatchTables> tables;
    Sample sample;
    uint64_t sample_at = 0;  // of seen_bytes_
    unsigned failures = 0;   // in a row, to find a better dictionary
    Tally lately;
    double usual_share = 0;  // of its size, that a value compresses to; 0 if not yet known
  };

  Subject* subject_for(Topic topic, size_t value_bytes);
  void add_to_sample(Subject& subject, std::string_view value);
  void watch_for_change(Subject& subject, size_t value_bytes, size_t frame_bytes) const;
  bool improve(Subject& subject);
  size_t measure(const Sample& sample, size_t first, const std::optional<MatchTables>& dictionary);

  Dictionaries& dictionaries_;
  size_t most_dictionaries_ = 0;
  size_t most_subjects_ = 0;
  std::list<Subject> subjects_;
  std::optional<MatchTables> work_;
  uint64_t seen_bytes_ = 0;
  size_t sampled_bytes_ = 0;
  size_t learning_bytes_ = 0;
};

}  // namespace larder::memory
