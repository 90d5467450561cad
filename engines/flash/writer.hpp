#pragma once

#include <thread>

#include "flash/appender.hpp"

namespace larder::flash {

// The thread that takes the staged items to the disk, compressed where that pays.
class Writer {
 public:
  Writer(Disk& disk, bool compresses);
  // Writes all that is staged first.
  ~Writer();

 private:
  void write_load();
  void write(const Staging::Parcel& parcel);
  bool is_wanted(const Staging::Parcel& parcel);
  bool compress(const Staging::Parcel& parcel, Head& head);
  std::optional<uint8_t> make_frames(const Staging::Parcel& parcel);
  void tend_dictionaries();

  Disk& disk_;
  const bool compresses_;
  Appender appender_;
  std::optional<memory::MatchTables> tables_;  // for large values
  memory::PagedString value_;
  memory::PagedString frames_;
  unsigned failures_ = 0;  // to compress, in a row
  unsigned skips_left_ = 0;
  uint64_t flushes_ = 0;
  int64_t tended_at_ = 0;
  std::thread thread_;
};

}  // namespace larder::flash
