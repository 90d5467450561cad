#include "flash/writer.hpp"

#include <pthread.h>

#include "flash/checksum.hpp"

namespace larder::flash {

Writer::Writer(Disk& disk, bool compresses)
    : disk_(disk), compresses_(compresses), appender_(disk, Pages::kNew) {
  thread_ = std::thread([this] {
    while (disk_.staging.take_load()) write_load();
  });
  pthread_setname_np(thread_.native_handle(), "larder-writer");
}

Writer::~Writer() {
  disk_.staging.close();
  thread_.join();
}

void Writer::write_load() {
  try {
    disk_.staging.for_each_taken([this](const Staging::Parcel& parcel) { write(parcel); });
    appender_.flush();
    tend_dictionaries();
  } catch (const std::exception& error) {
    appender_.abandon();
    disk_.staging.for_each_taken(
        [this](const Staging::Parcel& parcel) { disk_.lose(parcel.hash, parcel.place); });
    disk_.log.error(std::string("items are lost on their way to the disk: ") + error.what());
  }
  disk_.staging.release_load();
  // Once the index is full, new items would be dropped in the place of the oldest.
  if (const uint64_t slots = disk_.slot_count(); slots > disk_.most_slots()) {
    disk_.pages.wake(slots > disk_.most_slots() / 8 * 9);
  }
}

void Writer::write(const Staging::Parcel& parcel) {
  Head head = parcel.head;
  disk_.counts.raw_bytes_written += head.record_bytes();
  if (compress(parcel, head)) {
    head.value_sum = sum_of_value(frames_);
    appender_.add(parcel.hash, parcel.place, head, parcel.key, frames_, nullptr);
  } else {
    head.value_sum = sum_of_value(parcel.front, parcel.blob);
    appender_.add(parcel.hash, parcel.place, head, parcel.key, parcel.front, parcel.blob);
  }
}

// Nothing that was stored before a flush may teach a dictionary for the items that come after it.
bool Writer::is_wanted(const Staging::Parcel& parcel) {
  memory::Visit visit(Time::of(disk_.host));
  const std::optional<Stub> stub = disk_.enter(visit, parcel.hash).find(parcel.hash);
  const uint64_t flushes = disk_.store.commons().flushes;
  visit.leave();
  if (std::exchange(flushes_, flushes) != flushes) disk_.encoder.forget();
  return stub && stub->place == parcel.place;
}

// If that pays, leaves the result in `frames_`. After a run of values that would not shrink, most
// are not even looked at.
bool Writer::compress(const Staging::Parcel& parcel, Head& head) {
  constexpr unsigned kPatience = 16, kMostSkips = 63;
  if (!compresses_ || head.value_bytes < memory::Parcel::kLeastValueBytes ||
      head.value_bytes > memory::Record::kMaxCompressibleBytes) {
    return false;
  }
  if (skips_left_ != 0) {
    --skips_left_;
    disk_.encoder.note_skipped(head.value_bytes);
    return false;
  }
  if (!is_wanted(parcel)) return false;
  const std::optional<uint8_t> dictionary = make_frames(parcel);
  const bool pays = dictionary && frames_.size() <= head.value_bytes / 8 * 7;
  const bool is_learning = disk_.encoder.take_sampled_bytes() != 0;
  if (is_learning) disk_.encoder.learn();
  failures_ = pays || is_learning ? 0 : std::min(failures_ + 1, kPatience + kMostSkips);
  skips_left_ = failures_ - std::min(failures_, kPatience);
  if (!pays) return false;
  head.stored_bytes = static_cast<uint32_t>(frames_.size());
  head.dictionary = *dictionary;
  return true;
}

// Returns the dictionary, unless the value is noise. A large value gains little by one, and without
// one it can be expanded under no lock.
std::optional<uint8_t> Writer::make_frames(const Staging::Parcel& parcel) {
  const auto search = disk_.staging.is_full() ? memory::Search::kHasty : memory::Search::kThorough;
  frames_.clear();
  if (parcel.blob == nullptr) {
    const larder_host& host = disk_.host;
    const uint64_t tenant =
        host.tenant_of ? host.tenant_of(&host, parcel.key.data(), parcel.key.size()) : 0;
    return disk_.encoder.compress(tenant, parcel.front, search, frames_);
  }
  bool is_noise = false;
  parcel.blob->for_each_piece([&](std::string_view piece, bool is_last) {
    if (is_last) is_noise = memory::kind_of(piece) == memory::Kind::kNoise;
  });
  if (is_noise) return std::nullopt;
  value_.reserve(parcel.head.value_bytes);
  value_ = parcel.front;
  parcel.blob->for_each_piece([&](std::string_view piece, bool) { value_ += piece; });
  if (!tables_) tables_.emplace();
  tables_->compress(value_, nullptr, search, frames_);
  return 0;
}

// Frees what is no longer needed, and charges the rest to the memory.
void Writer::tend_dictionaries() {
  for (memory::PagedString* buffer : {&value_, &frames_}) {
    if (buffer->capacity() > disk_.host.memory_bytes / 64) memory::PagedString().swap(*buffer);
  }
  const int64_t now = Time::of(disk_.host).now;
  if (std::exchange(tended_at_, now) != now && disk_.encoder.dictionary_count() != 0) {
    disk_.encoder.free_dictionaries_but(disk_.pages.dictionaries_in_use());
  }
  disk_.compression_bytes = disk_.encoder.lasting_bytes() + disk_.encoder.learning_bytes() +
                            (tables_ ? memory::MatchTables::kBytes : 0) + value_.capacity() +
                            frames_.capacity();
}

}  // namespace larder::flash
