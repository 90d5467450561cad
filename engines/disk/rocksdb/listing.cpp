#include "listing.hpp"

#include <rocksdb/perf_context.h>
#include <rocksdb/perf_level.h>

#include <algorithm>
#include <memory>

#include "layout.hpp"
#include "status.hpp"
#include "tables.hpp"

namespace larder::rocks {
namespace {

class Lister {
 public:
  Lister(disk::Context& context, rocksdb::DB& db, const disk::Store::OnListed& on_listed)
      : context_(context), db_(db), on_listed_(on_listed) {
    options_.fill_cache = false;
  }

  // Returns the key to go on from, which is `end` once all is listed.
  std::string list(std::string from, const std::string& end, size_t limit) {
    // Without the bound, RocksDB would step over every deleted key up to the next live one.
    const rocksdb::Slice bound = end;
    rocksdb::ReadOptions options = options_;
    options.iterate_upper_bound = &bound;
    const std::unique_ptr<rocksdb::Iterator> at(db_.NewIterator(options));
    for (at->Seek(from); at->Valid(); at->Next()) {
      if (limit-- == 0) return at->key().ToString();
      emit(at->key().ToStringView(), at->value().ToStringView());
      from.assign(at->key().ToStringView()).push_back('\0');
    }
    return at->status().ok() ? end : list_beside_damage(from, end, std::max<size_t>(limit, 1));
  }

  uint64_t damaged_places() const { return damaged_places_; }

 private:
  // A read fails if the damaged block may have a newer value, which the table's filter can tell.
  std::string list_beside_damage(const std::string& from, const std::string& end, size_t limit) {
    const KeysFound found(db_, from, end, limit);
    for (const Gap& gap : found.gaps) step_over(gap.cause);
    for (const std::string& key : found.keys) {
      rocksdb::PinnableSlice value;
      const rocksdb::Status status = db_.Get(options_, db_.DefaultColumnFamily(), key, &value);
      if (status.ok()) emit(key, value.ToStringView());
      if (!status.ok() && !status.IsNotFound() && found.gaps.empty()) step_over(fault_of(status));
    }
    return found.end;
  }

  void emit(std::string_view stored_key, std::string_view value) {
    const std::string_view key = item_key_of(stored_key);
    if (key.empty() || value.empty()) return;
    if (const auto record = parse_record(value)) return on_listed_(key, record->header);
    step_over({Fault::kDamage, "the record of '" + disk::escaped(key) + "' is damaged"});
  }

  void step_over(const Fault& fault) {
    ++damaged_places_;
    context_.log.report(fault);
  }

  disk::Context& context_;
  rocksdb::DB& db_;
  const disk::Store::OnListed& on_listed_;
  rocksdb::ReadOptions options_;
  uint64_t damaged_places_ = 0;
};

}  // namespace

Listed list_records(disk::Context& context, const Database::Handle& db, std::string_view prefix,
                    std::string_view cursor, size_t limit, const disk::Store::OnListed& on_listed) {
  const disk::Horizon horizon = context.horizon();
  // A later generation would start the keys over. All that was listed is flushed by then.
  const std::string begin = first_key_of(horizon.generation).append(prefix);
  const std::string end = prefix.empty() ? first_key_of(horizon.generation + 1)
                                         : begin + std::string(LARDER_MAX_KEY_BYTES, '\xff');
  const std::string from = cursor.empty() ? begin : first_key_of(horizon.generation).append(cursor);
  Lister lister(context, *db.get(), on_listed);
  rocksdb::SetPerfLevel(rocksdb::kEnableCount);
  const uint64_t& skipped = rocksdb::get_perf_context()->internal_delete_skipped_count;
  const uint64_t skipped_before = skipped;
  const std::string next = lister.list(from, end, limit);
  return {{next != end ? std::string(item_key_of(next)) : "", lister.damaged_places()},
          {from, next},
          skipped - skipped_before};
}

}  // namespace larder::rocks
