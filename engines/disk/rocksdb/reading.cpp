#include "reading.hpp"

#include <algorithm>
#include <array>
#include <vector>

#include "layout.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

// The answers to one MultiGet.
struct Fetched {
  Fetched(const Database::Handle& db, const disk::Horizon& horizon,
          std::span<const ItemCache::Key> keys)
      : values(keys.size()), statuses(keys.size()) {
    std::string buffer;
    for (const ItemCache::Key& key : keys) append_key(buffer, horizon.generation, key.bytes);
    std::array<rocksdb::Slice, Reading::kMaxKeysAtOnce> slices;
    for (size_t at = 0, offset = 0; at < keys.size(); offset += slices[at++].size()) {
      slices[at] = {&buffer[offset], kGenerationBytes + keys[at].bytes.size()};
    }
    db->MultiGet({}, db->DefaultColumnFamily(), keys.size(), slices.data(), values.data(),
                 statuses.data());
    for (size_t at = 0; at < keys.size(); ++at) {
      if (!statuses[at].IsNotFound() || !db.holes().cover(slices[at].ToStringView(), horizon))
        continue;
      statuses[at] = rocksdb::Status::Corruption("'" + disk::escaped(keys[at].bytes) +
                                                 "' may have been in a block that was damaged");
    }
  }

  std::vector<rocksdb::PinnableSlice> values;
  std::vector<rocksdb::Status> statuses;
};

}  // namespace

void Reading::read_cached() {
  std::array<ItemCache::Key, kMaxKeysAtOnce> keys;
  while (!is_over()) {
    const std::span run(keys.data(), std::min(keys.size(), ops_.size() - done_));
    for (size_t at = 0; at < run.size(); ++at) {
      run[at] = cache_.key(key_of(*ops_[done_ + at]));
      cache_.prefetch_index(run[at]);
    }
    for (const ItemCache::Key& key : run) cache_.prefetch_entry(key);
    for (const ItemCache::Key& key : run) {
      if (!answer_from_cache(key) || is_stopped_) return;
    }
  }
}

size_t Reading::read_stored(Database& database, size_t max_keys) {
  std::array<ItemCache::Key, kMaxKeysAtOnce> keys;
  std::array<size_t, kMaxKeysAtOnce> op_of_key{};
  size_t count = 0;
  for (size_t at = done_; at < ops_.size() && count < max_keys; ++at) {
    keys[count] = cache_.key(key_of(*ops_[at]));
    if (at == done_ || !cache_.find(keys[count], [](std::string_view) {})) op_of_key[count++] = at;
  }

  Database::Handle db;
  try {
    db = database.for_reading();
  } catch (const disk::Fault& fault) {
    answer(fault);
    return 0;
  }
  // The ticket comes first: it must not vouch for an answer from an outdated generation.
  const uint64_t ticket = cache_.ticket();
  const Fetched fetched(db, context_.horizon(), {keys.data(), count});
  const auto has_failed = [&](size_t at) {
    return !fetched.statuses[at].ok() && !fetched.statuses[at].IsNotFound();
  };
  for (size_t at = 0; at < count; ++at) {
    if (!has_failed(at)) cache_.insert(keys[at], fetched.values[at].ToStringView(), ticket);
  }

  for (size_t at = 0; at < count && !is_stopped_; ++at) {
    while (done_ < op_of_key[at]) {
      if (!answer_from_cache(cache_.key(key_of(*ops_[done_]))) || is_stopped_) return count;
    }
    // An answer must be no older than the one before it, which the cache may just have given.
    const bool follows_cache = op_of_key[at] - op_of_key[0] != at;
    if (follows_cache && !cache_.is_current(keys[at], ticket)) break;
    if (has_failed(at)) {
      answer(fault_of(fetched.statuses[at]));
    } else {
      answer(fetched.values[at].ToStringView());
    }
  }
  return count;
}

bool Reading::answer_from_cache(const ItemCache::Key& key) {
  return cache_.find(key, [this](std::string_view stored) { answer(stored); });
}

void Reading::answer(std::string_view stored) {
  const std::optional<disk::Record> record = parse_record(stored);
  if (!record && !stored.empty()) {
    const std::string key = disk::escaped(key_of(*ops_[done_]));
    return answer(disk::Fault(disk::Fault::kDamage, "the record of '" + key + "' is damaged"));
  }
  is_stopped_ = !on_read_(*ops_[done_++], record ? &*record : nullptr, nullptr);
}

void Reading::answer(const disk::Fault& fault) {
  context_.log.report(fault);
  is_stopped_ = !on_read_(*ops_[done_++], nullptr, &fault);
}

}  // namespace larder::rocks
