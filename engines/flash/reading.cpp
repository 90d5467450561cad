#include "flash/reading.hpp"

#include <system_error>

#include "flash/checksum.hpp"

namespace larder::flash {

Reading::Outcome Reading::read(const Ticket& ticket, Part part, bool may_wait) {
  // Even from the page cache, more would keep a worker from its other clients for too long.
  constexpr size_t kMostBytesAtOnce = 2 << 20;
  const Stub& stub = ticket.stub;
  const size_t bytes =
      part == Part::kAll ? stub.bytes : std::min<size_t>(stub.bytes, kMostHeadAndKeyBytes);
  if (!may_wait && bytes > kMostBytesAtOnce) return Outcome::kWouldWait;
  if (stub.place.is_staged) {
    copy_staged(stub.place, part);
    return Outcome::kRead;
  }
  const std::span<char> buffer = record_.allocate(bytes);
  const auto [file, offset] = disk_.pages.spot_of(stub.place.address);
  const ssize_t count = file.read(offset, buffer, may_wait);
  // The stub's size is rounded up, so a short read may be enough.
  if (count >= 0 && parse({buffer.data(), static_cast<size_t>(count)}, ticket, part)) {
    return Outcome::kRead;
  }
  error_ = count < 0 ? static_cast<int>(-count) : 0;
  return may_wait ? Outcome::kBad : Outcome::kWouldWait;
}

void Reading::copy_staged(Place place, Part part) {
  const Staging::Parcel parcel = disk_.staging.at(place);
  head_ = parcel.head;
  char* at =
      record_.allocate(head_.key_bytes + (part == Part::kAll ? head_.value_bytes : 0)).data();
  const auto append = [&](std::string_view piece, bool = false) {
    at += piece.copy(at, piece.size());
  };
  key_ = {at, parcel.key.size()};
  append(parcel.key);
  if (part == Part::kHead) return;
  value_ = {at, head_.value_bytes};
  append(parcel.front);
  if (parcel.blob != nullptr) parcel.blob->for_each_piece(append);
}

bool Reading::parse(std::string_view record, const Ticket& ticket, Part part) {
  if (record.size() < sizeof(Head)) return false;
  head_ = memory::load<Head>(record.data());
  const size_t value_at = sizeof(Head) + head_.key_bytes;
  if (record.size() < value_at || sum_of_head(record.substr(0, value_at), ticket.stub.place.address,
                                              ticket.generation) != head_.sum) {
    return false;
  }
  key_ = record.substr(sizeof(Head), head_.key_bytes);
  if (part == Part::kHead) return true;
  value_ = record.substr(value_at, head_.stored_bytes);
  return value_.size() == head_.stored_bytes && sum_of_value(value_) == head_.value_sum;
}

bool Reading::settle_fault(const Ticket& ticket) {
  const Place place = ticket.stub.place;
  // A page that has been filled again since may hold the same key in the same place.
  if (disk_.pages.generation_of(place.address) != ticket.generation ||
      !disk_.lose(ticket.stub.hash, place)) {
    return false;
  }
  const std::string& path = disk_.pages.spot_of(place.address).file.path();
  if (error_ != 0) {
    ++disk_.counts.disk_errors;
    disk_.log.error("cannot read " + path + ": " + std::generic_category().message(error_) +
                    "; the item is dropped");
  } else {
    ++disk_.counts.damage_errors;
    ++disk_.counts.bad_sums;
    disk_.log.error("an item in " + path + " is damaged, and is dropped");
  }
  return true;
}

void Reading::expand() {
  const std::span<char> value = expanded_.allocate(head_.value_bytes);
  memory::Expander({&value_, 1}, disk_.dictionaries[head_.dictionary], value.size()).fill(value);
  value_ = {value.data(), value.size()};
}

bool Reading::deliver(Batch batch, larder_op& op) {
  return (head_.is_compressed() ? expanded_ : record_).deliver(batch, op, value_);
}

larder_item Reading::describe(const Stub& stub, Time time) const {
  const int64_t left_at = std::min(time.time_of(head_.accessed_on), time.now);
  return {.cas = stub.label.cas.value_or(uint64_t{head_.cas}),
          .expires_at = stub.label.expires_at(time),
          .accessed_at = stub.streak != 0 ? stub.used_at : left_at,
          .value_bytes = head_.value_bytes,
          .flags = head_.flags,
          .marks = stub.label.marks};
}

}  // namespace larder::flash
