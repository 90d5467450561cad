#include "memory/snapshot/format.hpp"
#include "memory/snapshot/snapshot.hpp"

namespace larder::memory {
namespace snapshot {
namespace {

void write_tables(Writer& writer, Store& store) {
  writer.bytes(store.commons().hasher.secret());
  writer.varying_number(store.shards().size() * Keys::kSlots);
  for (const auto& shard : store.shards()) {
    for (size_t slot = 0; slot < Keys::kSlots; ++slot) {
      const std::string_view pattern = shard->items().keys().pattern(slot);
      writer.number<1>(pattern.size());
      writer.bytes(pattern);
    }
  }
  const std::vector<SavedDictionary> dictionaries = store.compressor().dictionaries_in_use();
  writer.varying_number(dictionaries.size());
  for (const SavedDictionary& dictionary : dictionaries) {
    writer.number<1>(dictionary.number);
    writer.number<1>(dictionary.topic ? 1 + static_cast<unsigned>(dictionary.topic->kind) : 0);
    writer.number<8>(dictionary.topic ? dictionary.topic->tenant : 0);
    writer.varying_number(dictionary.text.size());
    writer.bytes(dictionary.text);
  }
}

void write_item(Writer& writer, Record record, size_t shard, Time time) {
  const StoredKey key = record.key();
  const larder_item item = record.describe(time);
  writer.number<1>(kIsItem | (item.marks & kMarks) | (item.flags != 0 ? kHasFlags : 0U) |
                   (item.expires_at != 0 ? kHasExpiry : 0U) |
                   (key.shared_bytes != 0 ? kSharesKey : 0U) |
                   (record.is_compressed() ? kIsCompressed : 0U));
  if (key.shared_bytes != 0) {
    writer.varying_number(shard * Keys::kSlots + key.slot);
    writer.number<1>(key.shared_bytes);
  }
  writer.number<1>(key.rest.size());
  if (item.flags != 0) writer.number<4>(item.flags);
  if (item.expires_at != 0) {
    // Once the date has been set, its lead is known only to a second, and no TTL may grow by that.
    const bool is_rough = time.wall_lead != 0 && !record.is_dated();
    const int64_t expires_on = time.date_of(item.expires_at) - (is_rough ? 1 : 0);
    writer.number<4>(std::clamp<int64_t>(expires_on, 1, UINT32_MAX));
  }
  writer.number<4>(time.date_of(item.accessed_at));
  writer.varying_number(item.cas);
  writer.varying_number(item.value_bytes);
  if (record.is_compressed()) {
    writer.number<1>(record.compression().dictionary);
    writer.varying_number(record.stored_bytes());
  }
  writer.bytes(key.rest);
  record.for_each_piece([&](std::string_view piece) { writer.bytes(piece); });
}

struct Part {
  float density;
  size_t shard;
  const Segment* segment;
};

// The least valuable first, since a smaller cache will keep the last.
std::vector<Part> parts_of(Store& store) {
  std::vector<Part> parts;
  for (size_t shard = 0; shard < store.shards().size(); ++shard) {
    const Log& log = store.shards()[shard].items().log();
    for (const Segment* segment = log.oldest(); segment; segment = segment->in_log.newer) {
      parts.push_back(
          {store.commons().candidates.density_of(log.block_of(*segment)), shard, segment});
    }
  }
  std::ranges::stable_sort(parts, {}, &Part::density);
  return parts;
}

}  // namespace
}  // namespace snapshot

SnapshotCounts write_snapshot(int file, Store& store, Annex* annex, const larder_host& host) {
  const Time time = Time::of(host);
  uint64_t last_cas = 0;
  for (const auto& shard : store.shards()) {
    shard->catch_up(time.now);
    last_cas = std::max(last_cas, shard->last_cas());
  }
  snapshot::Writer writer(file, {host, "saving", store.shards().totals().bytes});
  writer.bytes(snapshot::kMagic);
  writer.number<4>(snapshot::kVersion);
  writer.number<8>(last_cas);
  writer.number<8>(time.date_of(store.shards()[0].flush_at()));
  snapshot::write_tables(writer, store);
  if (annex != nullptr) {
    annex->save([&](std::string_view part) {
      writer.number<1>(snapshot::kAnnexPart);
      writer.varying_number(part.size());
      writer.bytes(part);
    });
  }
  SnapshotCounts counts;
  const bool doubts_date = time.now < store.commons().purges_from;
  for (const snapshot::Part& part : snapshot::parts_of(store)) {
    store.shards()[part.shard].items().log().for_each_live(*part.segment, [&](Record record) {
      if (record.is_chunk()) return;
      if (record.is_expired(time) && !(record.is_dated() && doubts_date)) return;
      snapshot::write_item(writer, record, part.shard, time);
      ++counts.items;
    });
  }
  writer.number<1>(0);
  writer.finish();
  return counts;
}

}  // namespace larder::memory
