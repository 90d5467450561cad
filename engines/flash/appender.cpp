#include "flash/appender.hpp"

#include <system_error>

#include "flash/checksum.hpp"

namespace larder::flash {
namespace {

// A longer one is written from where it lies, at once.
constexpr size_t kMostCopiedBytes = 128 << 10;

}  // namespace

Appender::Appender(Disk& disk, Pages::Stream stream)
    : disk_(disk),
      stream_(stream),
      copies_(kWriteBytes + kMostHeadAndKeyBytes + kMostCopiedBytes + 2 * Pages::kSectorBytes) {}

void Appender::borrow(std::string_view bytes) {
  bytes_ += bytes.size();
  iovec* last = pieces_.empty() ? nullptr : &pieces_.back();
  if (last != nullptr && static_cast<char*>(last->iov_base) + last->iov_len == bytes.data()) {
    last->iov_len += bytes.size();
  } else if (!bytes.empty()) {
    pieces_.push_back({const_cast<char*>(bytes.data()), bytes.size()});
  }
}

char* Appender::copy(std::string_view bytes) {
  char* at = copies_.data() + copied_bytes_;
  copied_bytes_ += bytes.copy(at, bytes.size());
  borrow({at, bytes.size()});
  return at;
}

void Appender::pad_to(uint64_t multiple) {
  static constexpr std::array<char, Pages::kSectorBytes> kZeros{};
  copy({kZeros.data(), -(extent_->address + bytes_) & (multiple - 1)});
}

// A new page gets all its room first, so that a full disk shows before any item is at stake.
bool Appender::open(size_t least_bytes) {
  while ((extent_ = disk_.pages.start_write(stream_, least_bytes))) {
    if (extent_->bytes != disk_.pages.page_bytes()) return true;
    const auto [file, offset] = disk_.pages.spot_of(extent_->address);
    const int error = extent_->has_room ? 0 : file.allocate(offset, extent_->bytes);
    if (error == 0) {
      ++disk_.counts.page_allocs;
      return true;
    }
    end(error);
    report(file, error);
  }
  return false;
}

void Appender::report(const File& file, int error) {
  ++disk_.counts.disk_errors;
  disk_.log.error("cannot write " + file.path() + ": " + std::generic_category().message(error) +
                  "; items are evicted sooner");
}

void Appender::add(uint64_t hash, Place from, Head head, std::string_view key,
                   std::string_view front, const memory::Blob* blob) {
  const size_t bytes = head.record_bytes();
  if (extent_ && bytes_ + bytes > extent_->bytes) flush();
  if (!extent_ && !open(bytes)) {
    disk_.log.warn("no page on the disk can be written; items are evicted sooner");
    return drop(hash, from);
  }

  const uint64_t address = extent_->address + bytes_;
  moves_.push_back({hash, from, address, static_cast<uint32_t>(bytes)});
  dictionaries_.set(head.dictionary);
  char* start = copy({reinterpret_cast<const char*>(&head), sizeof head});
  copy(key);
  memory::store(start,
                sum_of_head({start, sizeof head + key.size()}, address, extent_->generation));
  const bool is_long = front.size() > kMostCopiedBytes;
  is_long ? borrow(front) : void(copy(front));
  if (blob != nullptr) blob->for_each_piece([&](std::string_view piece, bool) { borrow(piece); });
  pad_to(uint64_t{1} << disk_.pages.unit_bits());
  record_bytes_ = bytes_;
  if (is_long || copied_bytes_ >= kWriteBytes) flush();
}

void Appender::flush() {
  if (!extent_) return;
  pad_to(Pages::kSectorBytes);
  const auto [file, offset] = disk_.pages.spot_of(extent_->address);
  const auto error = static_cast<int>(-file.write(offset, pieces_));
  if (error == 0) {
    redirect_stubs();
  } else {
    for (const Move& move : moves_) drop(move.hash, move.from);
    report(file, error);
  }
  end(error);
}

void Appender::redirect_stubs() {
  disk_.counts.objects_written += moves_.size();
  disk_.counts.bytes_written += bytes_;
  const Time time = Time::of(disk_.host);
  for (const Move& move : moves_) {
    memory::Visit visit(time);
    Ledger& ledger = disk_.enter(visit, move.hash);
    std::optional<Stub> stub = ledger.find(move.hash);
    if (!stub || stub->place != move.from) continue;
    stub->place = {move.to};
    stub->bytes = move.bytes;
    ledger.update(*stub);
    if (stream_ == Pages::kSurvivors) ++disk_.counts.compact_rescues;
  }
}

void Appender::drop(uint64_t hash, Place from) {
  if (disk_.lose(hash, from) && stream_ == Pages::kSurvivors) ++disk_.counts.compact_lost;
}

void Appender::abandon() {
  if (extent_) end(0);
}

void Appender::end(int error) {
  disk_.pages.end_write(*std::exchange(extent_, std::nullopt), record_bytes_, dictionaries_, error);
  bytes_ = record_bytes_ = copied_bytes_ = 0;
  pieces_.clear();
  moves_.clear();
  dictionaries_.reset();
}

}  // namespace larder::flash
