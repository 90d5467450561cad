#include "tier/front.hpp"

#include <algorithm>
#include <array>
#include <utility>

namespace larder::tier {
namespace {

// Stands for an absent key. A real item that looks the same is never installed.
constexpr larder_item kAbsence{.flags = 0xAB5E'4CE5};

bool is_absence(const larder_item& item) {
  return item.flags == kAbsence.flags && item.cas == 0 && item.value_bytes == 0;
}

// A read must be no older than the one before it, so no value that follows a miss is passed on.
class Reading final : public Relay {
 public:
  Reading(Batch outer, Ops reads) : Relay(outer, reads) {
    value_buffer = [](larder_batch* batch, larder_op* op, size_t bytes) -> char* {
      auto& self = *static_cast<Reading*>(batch);
      if (!self.advance_to(op)) return nullptr;
      char* room = self.pass_buffer(*op, bytes);
      if (room == nullptr) self.refused_ = op;
      return room;
    };
    lend_value = [](larder_batch* batch, larder_op* op, const char* data, size_t bytes,
                    void (*release)(void*), void* context) {
      auto& self = *static_cast<Reading*>(batch);
      if (!self.advance_to(op)) return self.keep_loan({release, context});
      self.pass_loan(*op, {data, bytes}, {release, context});
    };
  }

  size_t finish() {
    advance_to(nullptr);
    return answered_;
  }

 private:
  // False if a read before `op` has missed.
  bool advance_to(const larder_op* op) {
    for (; answered_ < op_count && ops[answered_] != op; ++answered_) {
      larder_op& read = *ops[answered_];
      if (read.status != LARDER_OK) {
        if (&read != refused_) return false;
      } else if (is_absence(read.result)) {
        read.status = LARDER_NOT_FOUND;
        read.result = {};
      }
    }
    return true;
  }

  size_t answered_ = 0;
  const larder_op* refused_ = nullptr;  // a hit that the host had no room for
};

larder_op operation_on(larder_op_kind kind, std::string_view key) {
  return {.kind = static_cast<uint8_t>(kind),
          .key_bytes = static_cast<uint16_t>(key.size()),
          .key = key.data()};
}

void show_front_stat(Batch batch, std::string_view name, std::string_view value) {
  constexpr auto kNames = std::to_array<std::pair<std::string_view, std::string_view>>(
      {{"curr_items", "tier_items"}, {"bytes", "tier_bytes"}, {"evictions", "tier_evictions"}});
  for (const auto& [given, shown] : kNames) {
    if (given == name) batch.emit_stat(shown, value);
  }
  if (name.starts_with("compression_")) batch.emit_stat(name, value);
}

}  // namespace

Front::Lookup Front::answer(Batch batch, Ops reads) {
  Reading reading(batch, reads);
  reading.session = nullptr;
  memory_.execute(&memory_, &reading);
  Lookup lookup{.answered = reading.finish()};
  const Ops rest = reads.subspan(lookup.answered);
  for (size_t at = 0; at < rest.size(); ++at) {
    larder_op& read = *rest[at];
    // NO_SPACE is a hit whose value Reading held back.
    lookup.misses[at] = at == 0 || (read.status != LARDER_OK && read.status != LARDER_NO_SPACE);
    read.status = LARDER_NOT_RUN;
    read.result = {};
    read.error = nullptr;
  }
  return lookup;
}

void Front::foresee(Ops ops) {
  std::array<larder_key, LARDER_MAX_BATCH_OPS> keys;  // NOLINT: filled below
  size_t count = 0;
  for (const larder_op* op : ops) {
    if (larder_names_an_item(op) != 0) keys[count++] = {op->key, op->key_bytes};
  }
  if (count > 1) foresee(keys.data(), count);
}

bool Front::install(std::string_view key, Entry entry) {
  larder_op put = operation_on(LARDER_OP_PUT, key);
  put.options = LARDER_SET_CAS;
  put.item = entry.item != nullptr ? *entry.item : kAbsence;
  put.item.accessed_at = 0;
  put.value = entry.value.empty() ? "" : entry.value.data();
  // The memory engine keeps 32 bits of an expiry.
  const bool fits = entry.item == nullptr ||
                    (!is_absence(put.item) && put.item.value_bytes <= max_value_bytes() &&
                     put.item.expires_at <= UINT32_MAX);
  if (fits && run(put, entry.now) == LARDER_OK) return true;
  drop(key);
  return false;
}

// Whether it has expired makes no difference, which saves reading the clock.
void Front::drop(std::string_view key) {
  run(operation_on(LARDER_OP_REMOVE, key), 0);
}

void Front::clear() {
  run(operation_on(LARDER_OP_FLUSH, ""), now());
}

uint32_t Front::resize(uint64_t limit_bytes) {
  larder_op op = operation_on(LARDER_OP_RESIZE, "");
  op.amount = limit_bytes;
  const uint32_t status = run(op, now());
  if (status == LARDER_OK) limit_bytes_ = limit_bytes;
  return status;
}

void Front::report(Batch batch) {
  batch.emit_stat("tier_limit_bytes", limit_bytes_);
  run(operation_on(LARDER_OP_STATS, ""), now(), &batch);
}

void Front::reset_stats() {
  run(operation_on(LARDER_OP_STATS, "reset"), now());
}

// For operations that deliver no value. No entry has a date, so wall_lead does not matter.
uint32_t Front::run(larder_op op, int64_t now, const Batch* stats_to) {
  struct Single : larder_batch {
    const Batch* stats_to;
  };
  larder_op* const only = &op;
  Single batch{{.struct_bytes = sizeof(larder_batch), .op_count = 1, .ops = &only, .now = now},
               stats_to};
  batch.emit_stat = [](larder_batch* self, const char* name, size_t name_bytes, const char* value,
                       size_t value_bytes) {
    show_front_stat(*static_cast<Single*>(self)->stats_to, {name, name_bytes},
                    {value, value_bytes});
  };
  memory_.execute(&memory_, &batch);
  return op.status;
}

}  // namespace larder::tier
