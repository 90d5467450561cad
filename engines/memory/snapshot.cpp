#include "memory/snapshot.hpp"

#include <sys/stat.h>
#include <unistd.h>

#include <chrono>
#include <string>

namespace larder::memory {
namespace {

constexpr std::string_view kMagic = "LARDERSNAPSHOT\r\n";
constexpr uint32_t kSnapshotVersion = 1;
constexpr size_t kTransferBytes = 1 << 20;
constexpr size_t kItemHeaderBytes = 26;
// A date this far past the snapshot's may be wrong, as it often is just after a boot. What it makes
// expire is then kept out of sight for a while, and comes back if the date is corrected.
constexpr int64_t kLeapSeconds = 60 * 60;
constexpr int64_t kDoubtSeconds = 10 * 60;

class Checksum {
 public:
  Checksum() { XXH3_64bits_reset(&state_); }
  void add(std::string_view bytes) { XXH3_64bits_update(&state_, bytes.data(), bytes.size()); }
  uint64_t value() const { return XXH3_64bits_digest(&state_); }

 private:
  XXH3_state_t state_{};
};

// Logs about once a second.
class Progress {
 public:
  Progress(const larder_host& host, std::string activity, uint64_t total_bytes)
      : host_(host), activity_(std::move(activity)), total_bytes_(total_bytes) {
    add(0);
  }

  void add(uint64_t bytes) {
    done_bytes_ += bytes;
    const auto now = std::chrono::steady_clock::now();
    if (now < next_line_at_) return;
    next_line_at_ = now + std::chrono::seconds(1);
    const std::string line = activity_ + ": " + std::to_string(done_bytes_ >> 20) + " of about " +
                             std::to_string((total_bytes_ >> 20) + 1) + " MiB";
    host_.log(&host_, LARDER_LOG_INFO, line.c_str());
  }

 private:
  const larder_host& host_;
  std::string activity_;
  uint64_t total_bytes_;
  uint64_t done_bytes_ = 0;
  std::chrono::steady_clock::time_point next_line_at_;
};

class SnapshotWriter {
 public:
  SnapshotWriter(int file, Progress progress) : file_(file), progress_(std::move(progress)) {}

  template <size_t kBytes>
  void number(uint64_t value) {
    for (size_t i = 0; i < kBytes; ++i) buffer_ += static_cast<char>(value >> 8 * i);
  }

  void bytes(std::string_view data) {
    for (; !data.empty(); data.remove_prefix(std::min(data.size(), kTransferBytes))) {
      buffer_ += data.substr(0, kTransferBytes);
      if (buffer_.size() >= kTransferBytes) drain();
    }
  }

  void finish() {
    drain();
    number<8>(checksum_.value());
    drain();
  }

 private:
  void drain() {
    checksum_.add(buffer_);
    for (std::string_view rest = buffer_; !rest.empty();) {
      const ssize_t written = ::write(file_, rest.data(), rest.size());
      if (written < 0) throw std::system_error(errno, std::generic_category());
      rest.remove_prefix(written);
    }
    progress_.add(buffer_.size());
    buffer_.clear();
  }

  Checksum checksum_;
  int file_;
  Progress progress_;
  std::string buffer_;
};

class SnapshotReader {
 public:
  SnapshotReader(int file, uint64_t file_bytes, const larder_host& host)
      : file_(file), unread_bytes_(file_bytes), progress_(host, "restoring", file_bytes) {}

  // Valid until the next call.
  std::string_view bytes(size_t count) {
    if (buffer_.size() - at_ < count) refill(count);
    at_ += count;
    return {buffer_.data() + at_ - count, count};
  }

  template <size_t kBytes>
  uint64_t number() {
    const std::string_view data = bytes(kBytes);
    uint64_t value = 0;
    for (size_t i = 0; i < kBytes; ++i) value |= uint64_t{static_cast<uint8_t>(data[i])} << 8 * i;
    return value;
  }

  void skip(size_t count) {
    while (count > 0) count -= bytes(std::min(count, kTransferBytes)).size();
  }

  void finish() {
    if (!ends_in_checksum()) throw DamagedSnapshot("its checksum is wrong");
  }

  // Whether the file would be whole if `start` replaced all that has been read. Reads to the end.
  bool is_whole_but_for(std::string_view start) {
    buffer_.replace(0, at_, start);
    const uint64_t rest = buffer_.size() - at_ + unread_bytes_;
    if (rest < sizeof(uint64_t)) return false;
    skip(rest - sizeof(uint64_t));
    return ends_in_checksum();
  }

 private:
  bool ends_in_checksum() {
    forget_consumed();
    const uint64_t expected = checksum_.value();
    return number<8>() == expected && at_ == buffer_.size() && unread_bytes_ == 0;
  }

  void forget_consumed() {
    checksum_.add({buffer_.data(), at_});
    buffer_.erase(0, std::exchange(at_, 0));
  }

  void refill(size_t count) {
    forget_consumed();
    size_t filled = buffer_.size();
    if (count > filled + unread_bytes_) throw DamagedSnapshot("it is cut short");
    buffer_.resize(std::min(std::max(count, kTransferBytes), filled + unread_bytes_));
    while (filled < buffer_.size()) {
      const ssize_t got = ::read(file_, buffer_.data() + filled, buffer_.size() - filled);
      if (got < 0) throw std::system_error(errno, std::generic_category());
      if (got == 0) throw DamagedSnapshot("it is cut short");
      filled += got;
      unread_bytes_ -= got;
      progress_.add(got);
    }
  }

  Checksum checksum_;
  int file_;
  uint64_t unread_bytes_;
  Progress progress_;
  std::string buffer_;
  size_t at_ = 0;
};

// The checksum covers the preamble, and so tells a changed bit in it from another kind of file.
SnapshotReader open_past_preamble(int file, const larder_host& host) {
  struct stat status{};
  if (fstat(file, &status) != 0) throw std::system_error(errno, std::generic_category());
  const auto file_bytes = static_cast<uint64_t>(status.st_size);
  SnapshotReader reader(file, file_bytes, host);
  const std::string_view magic = reader.bytes(std::min(file_bytes, kMagic.size()));
  size_t odd_bytes = 0;
  for (size_t i = 0; i < magic.size(); ++i) odd_bytes += magic[i] != kMagic[i] ? 1 : 0;
  if (odd_bytes != 0) {
    if (odd_bytes == 1 && magic.size() == kMagic.size() && reader.is_whole_but_for(kMagic)) {
      throw DamagedSnapshot("one of its first bytes has changed");
    }
    throw std::runtime_error("it is not a Larder snapshot; move it away, or name another file");
  }
  const uint64_t version = reader.number<4>();
  if (version > kSnapshotVersion) {
    const std::string ours = std::string(kMagic) + std::string{kSnapshotVersion, 0, 0, 0};
    if (reader.is_whole_but_for(ours)) throw DamagedSnapshot("its version has changed");
    throw std::runtime_error("it has format " + std::to_string(version) +
                             ", from a newer Larder; this one reads format " +
                             std::to_string(kSnapshotVersion));
  }
  return reader;
}

}  // namespace

SnapshotCounts write_snapshot(int file, const Store& store, const larder_host& host) {
  const Time time = Time::of(host);
  const int64_t now = time.now;
  uint64_t last_cas = 0;
  uint64_t expected_bytes = 0;
  for (const auto& shard : store.shards()) {
    shard->catch_up(now);
    last_cas = std::max(last_cas, shard->last_cas());
    const Census census = shard->census(now);
    expected_bytes += census.logical_bytes + census.items * kItemHeaderBytes / 2;
  }
  SnapshotWriter writer(file, Progress(host, "saving", expected_bytes));
  writer.bytes(kMagic);
  writer.number<4>(kSnapshotVersion);
  writer.number<8>(last_cas);
  writer.number<8>(time.date_of(store.shards().front()->flush_at()));
  SnapshotCounts counts;
  Keys::Buffer buffer{};
  const auto write_item = [&](const Shard& shard, Record record) {
    const std::string_view key = shard.keys().of(record, buffer);
    const larder_item item = record.describe(time);
    if (record.is_expired(time) && !(record.is_dated() && store.doubts_date(now))) return;
    writer.number<1>(key.size());
    writer.number<1>(item.marks);
    writer.number<4>(item.flags);
    writer.number<4>(item.value_bytes);
    // Once the date has been set, its lead is known only to a second, and no TTL may grow by that.
    const bool is_rough = time.wall_lead != 0 && item.expires_at != 0 && !record.is_dated();
    const int64_t expires_on = time.date_of(item.expires_at) - (is_rough ? 1 : 0);
    writer.number<4>(std::min<int64_t>(expires_on, UINT32_MAX));
    writer.number<4>(time.date_of(item.accessed_at));
    writer.number<8>(item.cas);
    writer.bytes(key);
    shard.for_each_piece(record, [&](std::string_view piece) { writer.bytes(piece); });
    ++counts.items;
  };
  // The least valuable first, since a smaller cache will keep the last.
  for (Queue queue = 0; queue < kQueues; ++queue) {
    for (const auto& shard : store.shards()) {
      shard->for_each_item(queue, [&](Record record) { write_item(*shard, record); });
    }
  }
  writer.number<1>(0);
  writer.finish();
  return counts;
}

void require_snapshot(int file, const larder_host& host) {
  open_past_preamble(file, host);
}

SnapshotCounts read_snapshot(int file, Store& store, const larder_host& host) {
  SnapshotReader reader = open_past_preamble(file, host);
  const uint64_t last_cas = reader.number<8>();
  const auto flush_at = static_cast<int64_t>(reader.number<8>());
  const Time time = Time::of(host);
  const int64_t now = time.now;
  int64_t last_access = 0;
  size_t uncompressed_bytes = 0;
  SnapshotCounts counts;
  while (const auto key_bytes = static_cast<uint16_t>(reader.number<1>())) {
    larder_op op{
        .kind = LARDER_OP_PUT, .options = LARDER_SET_CAS | LARDER_DATED, .key_bytes = key_bytes};
    op.item.marks = static_cast<uint32_t>(reader.number<1>());
    op.item.flags = static_cast<uint32_t>(reader.number<4>());
    op.item.value_bytes = static_cast<uint32_t>(reader.number<4>());
    op.item.expires_at = time.time_of(static_cast<int64_t>(reader.number<4>()));
    op.item.accessed_at = std::min(time.time_of(static_cast<int64_t>(reader.number<4>())), now);
    op.item.cas = reader.number<8>();
    last_access = std::max(last_access, op.item.accessed_at);
    const bool is_expired = larder_is_expired(op.item.expires_at, now) != 0;
    const bool date_has_leapt = now - last_access > kLeapSeconds;
    if (is_expired && date_has_leapt) store.doubt_date_until(now + kDoubtSeconds);
    if (op.item.value_bytes > host.max_value_bytes || (is_expired && !date_has_leapt)) {
      reader.skip(size_t{key_bytes} + op.item.value_bytes);
    } else {
      op.key = reader.bytes(size_t{key_bytes} + op.item.value_bytes).data();
      op.value = op.key + key_bytes;
      store.put(op, time);
      uncompressed_bytes += op.item.value_bytes;
    }
    if (op.status != LARDER_OK && !is_expired) ++counts.left_out;
    // What was saved may fit only once it is compressed again.
    if (uncompressed_bytes < 4 * kBlockBytes) continue;
    uncompressed_bytes = 0;
    while (store.compressor().step(time, false)) {
    }
  }
  reader.finish();
  if (flush_at != 0) store.flush(time.time_of(flush_at), now);
  for (const auto& shard : store.shards()) {
    shard->skip_cas_past(last_cas);
    shard->events() = {};
    counts.items += shard->census(now).items;
  }
  return counts;
}

}  // namespace larder::memory
