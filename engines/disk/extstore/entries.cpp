#include "entries.hpp"

#include "disk/common/checksum.hpp"
#include "disk/rocksdb/layout.hpp"
#include "disk/rocksdb/status.hpp"

namespace larder::extstore {
namespace {

constexpr char kBody = 0;
constexpr char kHead = 1;
// Below this, a second lookup costs more than the CRC.
constexpr uint32_t kLeastBodyBytes = 16 << 10;

bool has_body(const disk::Header& header) {
  return header.item.value_bytes >= kLeastBodyBytes;
}

std::string big_endian(uint64_t number) {
  return rocks::first_key_of(number);
}

std::string body_key(const disk::Header& header) {
  return big_endian(header.generation) + kBody + big_endian(header.sequence);
}

std::string checksum_of(std::string_view value) {
  return big_endian(disk::checksum(value));
}

bool get(rocksdb::DB& db, const rocksdb::ReadOptions& options, const std::string& key,
         rocksdb::PinnableSlice& buffer) {
  const rocksdb::Status status = db.Get(options, db.DefaultColumnFamily(), key, &buffer);
  if (!status.IsNotFound()) rocks::check(status);
  return status.ok();
}

}  // namespace

std::string head_key(uint64_t generation, std::string_view key) {
  std::string bytes;
  bytes.reserve(rocks::kGenerationBytes + 1 + key.size());
  rocks::append_key(bytes, generation, {&kHead, 1});
  bytes += key;
  return bytes;
}

std::string filler_key(uint64_t generation) {
  return big_endian(generation) + kBody;
}

std::string_view item_key_of(std::string_view head_key) {
  return rocks::item_key_of(head_key).substr(1);
}

bool is_body_key(std::string_view stored_key) {
  return rocks::item_key_of(stored_key).starts_with(kBody);
}

void add_change(rocksdb::WriteBatch& batch, const disk::Change& change) {
  const auto& [header, value] = change.record;
  const std::string stored_key = head_key(header.generation, change.key);
  const rocksdb::Slice key = stored_key;
  if (change.removes) return rocks::check(batch.Delete(key));
  std::string head;
  disk::append_header(head, header);
  if (has_body(header)) {
    rocks::check(batch.Put(body_key(header), value));
    return rocks::check(batch.Put(key, head + checksum_of(value)));
  }
  const rocksdb::Slice parts[] = {head, value};
  rocks::check(batch.Put(rocksdb::SliceParts(&key, 1), rocksdb::SliceParts(parts, 2)));
}

disk::Record parse_head(std::string_view stored) {
  const std::optional<disk::Header> header = disk::take_header(stored);
  if (!header ||
      stored.size() != (has_body(*header) ? sizeof(uint64_t) : header->item.value_bytes)) {
    throw disk::Fault(disk::Fault::kDamage, "a record is damaged");
  }
  return {*header, stored};
}

std::optional<disk::Record> read_record(rocksdb::DB& db, uint64_t generation, const larder_op& op,
                                        rocksdb::PinnableSlice& buffer) {
  rocksdb::ReadOptions options;
  if (!get(db, options, head_key(generation, key_of(op)), buffer)) return std::nullopt;
  const disk::Record head = parse_head(buffer.ToStringView());
  if (!has_body(head.header)) return head;
  if (!disk::needs_value(op)) return disk::Record{head.header};

  const std::string checksum(head.value);
  buffer.Reset();
  options.verify_checksums = false;
  if (!get(db, options, body_key(head.header), buffer)) return std::nullopt;  // just evicted
  if (checksum_of(buffer.ToStringView()) != checksum) {
    throw disk::Fault(disk::Fault::kDamage,
                      "the value of '" + disk::escaped(key_of(op)) + "' is damaged");
  }
  return disk::Record{head.header, buffer.ToStringView()};
}

}  // namespace larder::extstore
