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
  Fetched(const Database::Handle& db, const disk::Horizon& horizon, disk::Ops ops)
      : values(ops.size()), statuses(ops.size()) {
    std::string buffer;
    for (const larder_op* op : ops) append_key(buffer, horizon.generation, key_of(*op));
    std::array<rocksdb::Slice, kMaxKeysAtOnce> slices;
    for (size_t at = 0, offset = 0; at < ops.size(); offset += slices[at++].size()) {
      slices[at] = {&buffer[offset], kGenerationBytes + ops[at]->key_bytes};
    }
    db->MultiGet({}, db->DefaultColumnFamily(), ops.size(), slices.data(), values.data(),
                 statuses.data());
  }

  std::vector<rocksdb::PinnableSlice> values;
  std::vector<rocksdb::Status> statuses;
};

}  // namespace

bool read_records(disk::Context& context, Database& database, disk::Ops ops,
                  const disk::Store::OnRead& on_read) {
  const auto answer_with = [&](larder_op& op, const Fault& fault) {
    context.log.report(fault);
    return on_read(op, nullptr, &fault);
  };
  Database::Handle db;
  try {
    db = database.for_reading();
  } catch (const Fault& fault) {
    return std::ranges::all_of(ops, [&](larder_op* op) { return answer_with(*op, fault); });
  }
  const Fetched fetched(db, context.horizon(), ops);
  bool goes_on = true;
  for (size_t at = 0; goes_on && at < ops.size(); ++at) {
    larder_op& op = *ops[at];
    const rocksdb::Status& status = fetched.statuses[at];
    const std::string_view stored = fetched.values[at].ToStringView();  // empty for no record
    if (!status.ok() && !status.IsNotFound()) {
      goes_on = answer_with(op, fault_of(status));
    } else if (const auto record = parse_record(stored); record || stored.empty()) {
      goes_on = on_read(op, record ? &*record : nullptr, nullptr);
    } else {
      goes_on = answer_with(
          op, {Fault::kDamage, "the record of '" + disk::escaped(key_of(op)) + "' is damaged"});
    }
  }
  return goes_on;
}

}  // namespace larder::rocks
