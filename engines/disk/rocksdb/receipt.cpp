#include "receipt.hpp"

#include <algorithm>

#include "folder.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

// Within one sector, so that a power cut leaves it whole.
disk::Note receipt_note(const disk::File& directory) {
  return {directory, kReceiptFile, "receipt", 128};
}

disk::Note::Numbers numbers_of(const Receipt::Bounds& bounds) {
  return {static_cast<int64_t>(bounds.first_log), static_cast<int64_t>(bounds.flushed),
          static_cast<int64_t>(bounds.synced), static_cast<int64_t>(bounds.written)};
}

}  // namespace

uint64_t first_log_of(rocksdb::DB& db) {
  uint64_t number = 0;
  db.GetIntProperty(rocksdb::DB::Properties::kMinLogNumberToKeep, &number);
  return number;
}

Receipt::Receipt(disk::Context& context)
    : context_(context), note_(receipt_note(context.ledger.directory())) {}

std::optional<Receipt::Bounds> Receipt::read() {
  const std::lock_guard lock(mutex_);
  try {
    const std::optional<disk::Note::Numbers> numbers = note_.read(4);
    if (!numbers) return std::nullopt;
    const auto at = [&](size_t index) { return static_cast<uint64_t>((*numbers)[index]); };
    return Bounds{at(0), at(1), at(2), at(3)};
  } catch (const Fault& fault) {
    if (fault.kind() != Fault::kDamage) throw;
    context_.log.report(
        {Fault::kDamage, std::string(fault.what()) + ", so missing writes cannot be noticed"});
    return std::nullopt;
  }
}

void Receipt::open(rocksdb::DB& db) {
  const uint64_t last = db.GetLatestSequenceNumber();
  const Bounds bounds{first_log_of(db), last, last, last};
  const std::lock_guard lock(mutex_);
  note_.write(numbers_of(bounds));
  note_.sync();
  sync_database_folder(context_.ledger);
  bounds_ = bounds;
  saved_written_ = last;
}

void Receipt::close() {
  const std::lock_guard lock(mutex_);
  bounds_.reset();
  note_.close();
}

void Receipt::note_flushed(rocksdb::DB& db, uint64_t sequence) {
  const uint64_t first_log = first_log_of(db);
  const std::lock_guard lock(mutex_);
  if (!bounds_) return;
  *bounds_ = {first_log, sequence, std::max(bounds_->synced, sequence),
              std::max(bounds_->written, sequence)};
  save();
}

void Receipt::note_synced(uint64_t sequence) {
  const std::lock_guard lock(mutex_);
  if (!bounds_ || sequence <= bounds_->synced) return;
  bounds_->synced = sequence;
  bounds_->written = std::max(bounds_->written, sequence);
  save();
}

void Receipt::note_written(uint64_t sequence) {
  const std::lock_guard lock(mutex_);
  if (!bounds_) return;
  bounds_->written = sequence;
  if (saved_written_ <= bounds_->synced) save();
}

void Receipt::save_written() {
  const std::lock_guard lock(mutex_);
  if (bounds_ && bounds_->written != saved_written_) save();
}

bool Receipt::has_unsynced_writes() {
  const std::lock_guard lock(mutex_);
  return bounds_ && bounds_->written > bounds_->synced;
}

void Receipt::save() {
  saved_written_ = bounds_->written;
  try {
    note_.write(numbers_of(*bounds_));
  } catch (const Fault& fault) {
    context_.log.report(fault);
  }
}

void Receipt::write_new(const disk::File& directory, const Bounds& bounds) {
  disk::Note note = receipt_note(directory);
  note.write(numbers_of(bounds));
  note.sync();
}

}  // namespace larder::rocks
