#pragma once

#include "inherit/old_pool.hpp"
#include "inherit/own_engine.hpp"
#include "inherit/record.hpp"

namespace larder::inherit {

// Keeps the record, which alone decides the stage, and only ever goes forward. It is an item of the
// own engine, so that it lasts just as long as the items that have moved, and is seen by every
// server that shares them. It is also a file, for an engine that forgets or evicts.
//
// Until the end the item is written again and again. A server that sees another do so has a rival,
// and two must not move keys into one engine, since neither knows of the other's moves.
class Keeper {
 public:
  static constexpr std::chrono::seconds kRivalSilence{3};

  // Throws std::runtime_error if the file cannot be understood.
  Keeper(Shared& shared, OldPool& pool, OwnEngine& own);

  const Record& record() const { return record_; }
  const std::string& path() const { return file_.path(); }
  // The last that was seen, unless it has fallen silent.
  std::string rival() const { return kit::steady_now() < rival_until_ ? rival_ : ""; }
  // While the stage is unknown: why requests should not wait for it, or null.
  const char* refusal() const { return refusal_; }
  // Larder's own engines start far above that, by the clock or at random.
  bool counts_cas_from_one() const { return last_cas_ != 0 && last_cas_ < kLeastFirstCas; }

  // Reads the item, heeds it, and writes it. Call it twice a second.
  Task tend();
  // Stores what `progress` adds, and then acts on it. If it cannot, the record stays as it is.
  Task advance(Record progress);

 private:
  // False if the item is to be left as it is.
  bool heed(const Record& stored, uint64_t cas);
  bool write_file(const Record& record);
  void publish();

  Shared& shared_;
  OldPool& pool_;
  OwnEngine& own_;
  Record record_;
  const RecordFile file_;
  std::string filed_;
  kit::Time filed_at_;
  uint64_t last_cas_ = 0;
  std::string rival_;
  kit::Time rival_until_;
  const char* refusal_ = nullptr;
};

}  // namespace larder::inherit
