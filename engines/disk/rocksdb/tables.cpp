#include "tables.hpp"

#include <rocksdb/sst_file_reader.h>

#include <algorithm>
#include <memory>

#include "layout.hpp"
#include "status.hpp"

namespace larder::rocks {
namespace {

// An iterator that has failed is never used again. It may go on to give the same error for a sound
// block, if that is the one it read before.
std::unique_ptr<rocksdb::Iterator> seek(rocksdb::SstFileReader& reader, const std::string& key) {
  rocksdb::ReadOptions options;
  options.fill_cache = false;
  std::unique_ptr<rocksdb::Iterator> at(reader.NewIterator(options));
  at->Seek(key);
  return at;
}

// The least key after `from` at which a seek does not fail with `error`. An error names its block,
// so all the keys that give one error lie together, and can be bisected a byte at a time.
std::string first_key_past(const rocksdb::Status& error, rocksdb::SstFileReader& reader,
                           const std::string& from, const std::string& end) {
  const auto fails = [&](const std::string& key) {
    if (key <= from || key >= end) return key <= from;
    return seek(reader, key)->status().ToString() == error.ToString();
  };
  std::string last;
  while (fails(key_after(last))) {
    if (last.size() > kGenerationBytes + LARDER_MAX_KEY_BYTES) return end;
    unsigned byte = 0;
    for (unsigned bit = 0x80; bit != 0; bit >>= 1) {
      if (fails(last + static_cast<char>(byte | bit))) byte |= bit;
    }
    last += static_cast<char>(byte);
  }
  return key_after(last);
}

}  // namespace

std::vector<Table> tables_of(rocksdb::DB& db) {
  std::vector<Table> tables;
  db.GetLiveFilesMetaData(&tables);
  std::ranges::sort(tables, {}, &Table::smallestkey);
  return tables;
}

std::vector<Gap> walk_table(const Table& table, std::string from, const OnEntry& on_entry) {
  from = std::max(from, table.smallestkey);
  const std::string end = key_after(table.largestkey);
  rocksdb::SstFileReader reader({});
  if (const rocksdb::Status status = reader.Open(path_of(table)); !status.ok()) {
    return {{from, end, fault_of(status), true}};
  }
  std::vector<Gap> gaps;
  while (from < end) {
    const std::unique_ptr<rocksdb::Iterator> at = seek(reader, from);
    for (; at->Valid(); at->Next()) {
      if (!on_entry(at->key().ToStringView(), at->value().ToStringView())) return gaps;
      from.assign(at->key().ToStringView()).push_back('\0');
    }
    if (at->status().ok()) break;
    const Fault cause = fault_of(at->status());
    gaps.push_back({from, first_key_past(at->status(), reader, from, end), cause});
    from = gaps.back().end;
  }
  return gaps;
}

KeysFound::KeysFound(rocksdb::DB& db, const std::string& from, std::string until, size_t limit)
    : end(std::move(until)) {
  const OnEntry add = [&](std::string_view key, std::string_view /*value*/) {
    if (key >= end) return false;
    keys.emplace(key);
    if (keys.size() > limit) end = keys.extract(std::prev(keys.end())).value();
    return true;
  };
  // The memtables come first, since keys move from them to the tables.
  rocksdb::ReadOptions options;
  options.read_tier = rocksdb::kMemtableTier;
  const std::unique_ptr<rocksdb::Iterator> at(db.NewIterator(options));
  for (at->Seek(from); at->Valid() && add(at->key().ToStringView(), {});) at->Next();
  check(at->status());

  const FilesHeld held(db);
  for (const Table& table : tables_of(db)) {
    if (table.largestkey < from || table.smallestkey >= end) continue;
    std::ranges::move(walk_table(table, from, add), std::back_inserter(gaps));
  }
  std::erase_if(gaps, [&](const Gap& gap) { return gap.begin >= end; });
}

}  // namespace larder::rocks
