// An item is one entry: its header and its value. A large one is two, written together and so
// evicted together. Its body is then read without RocksDB's CRC, which distributions build without
// the processor's instruction for it, and checked against a faster checksum in its head.
//
//   generation, kHead, key        ->  header, and the value or else the body's XXH3
//   generation, kBody, sequence   ->  value
//
// Nothing here outlives the process, so the format has no version.
#pragma once

#include <rocksdb/db.h>
#include <rocksdb/write_batch.h>

#include <optional>
#include <string>
#include <string_view>

#include "disk/common/store.hpp"

namespace larder::extstore {

std::string head_key(uint64_t generation, std::string_view key);
// The key of a body that belongs to no item.
std::string filler_key(uint64_t generation);
std::string_view item_key_of(std::string_view head_key);
bool is_body_key(std::string_view stored_key);

// Throws Fault, as does all that follows.
void add_change(rocksdb::WriteBatch& batch, const disk::Change& change);

// Of a large item, the value is its checksum.
disk::Record parse_head(std::string_view stored);

// Nothing if the key has no record. The value is in `buffer`, unless it is large and not wanted.
std::optional<disk::Record> read_record(rocksdb::DB& db, uint64_t generation, const larder_op& op,
                                        rocksdb::PinnableSlice& buffer);

}  // namespace larder::extstore
