#include <string>
#include <thread>

#include "kit/leap.hpp"
#include "memory/snapshot/format.hpp"
#include "memory/snapshot/snapshot.hpp"

namespace larder::memory {
namespace snapshot {
namespace {

// A date this far past the snapshot's may be wrong, as it often is just after a boot. What it makes
// expire is then kept out of sight for a while, and comes back if the date is corrected.
constexpr int64_t kLeapSeconds = 60 * 60;
constexpr int64_t kDoubtSeconds = 10 * 60;

void expect(bool holds, const char* damage) {
  if (!holds) throw DamagedSnapshot(damage);
}

// The checksum covers the preamble, and so tells a changed bit in it from another kind of file.
uint64_t read_version(Reader& reader, int file, const larder_host& host) {
  const std::string_view magic = reader.bytes(std::min(reader.file_bytes(), kMagic.size()));
  size_t odd_bytes = 0;
  for (size_t i = 0; i < magic.size(); ++i) odd_bytes += magic[i] != kMagic[i] ? 1 : 0;
  if (odd_bytes != 0) {
    expect(odd_bytes > 1 || !Reader(file, host).is_whole_but_for(kMagic),
           "one of its first bytes has changed");
    throw std::runtime_error("it is not a Larder snapshot; move it away, or name another file");
  }
  const uint64_t version = reader.number<4>();
  if (version <= kVersion) return version;
  for (char known = 1; known <= char{kVersion}; ++known) {
    expect(!Reader(file, host).is_whole_but_for(std::string(kMagic) + std::string{known, 0, 0, 0}),
           "its version has changed");
  }
  throw std::runtime_error("it has format " + std::to_string(version) +
                           ", from a newer Larder; this one reads formats 1 to " +
                           std::to_string(kVersion));
}

class Restorer {
 public:
  Restorer(Reader& reader, Store& store, const larder_host& host)
      : reader_(reader), store_(store), host_(host), time_(Time::of(host)) {}
  Restorer(const Restorer&) = delete;
  Restorer& operator=(const Restorer&) = delete;
  ~Restorer() { store_.compressor().end_adoption(); }

  void read_tables();
  // Both are false after the last item.
  bool read_item(Annex* annex);
  bool read_item_of_format_1();
  uint64_t left_out() const { return left_out_; }

 private:
  int64_t read_time() { return time_.time_of(static_cast<int64_t>(reader_.number<4>())); }
  bool is_wanted(const larder_item& item);
  void restore(larder_item item, size_t rest_bytes, Layout layout);
  void put(larder_op& op, const Layout& layout);
  std::string expand(std::string_view frames, uint8_t dictionary, size_t value_bytes) const;

  Reader& reader_;
  Store& store_;
  const larder_host& host_;
  const Time time_;
  std::vector<std::string> patterns_;
  Dictionaries dictionaries_;
  Encoder::Numbers is_adopted_{1};
  std::string key_;
  int64_t last_access_ = 0;
  size_t unexamined_bytes_ = 0;
  uint64_t left_out_ = 0;
};

void Restorer::read_tables() {
  store_.commons().hasher.adopt(reader_.bytes(Hasher::kSecretBytes));
  for (uint64_t left = reader_.varying_number(1 << 20); left != 0; --left) {
    patterns_.emplace_back(reader_.bytes(reader_.number<1>()));
  }
  for (uint64_t left = reader_.varying_number(dictionaries_.size()); left != 0; --left) {
    SavedDictionary saved{.number = static_cast<uint8_t>(reader_.number<1>())};
    const uint64_t kind = reader_.number<1>();
    const uint64_t tenant = reader_.number<8>();
    expect(
        saved.number != 0 && dictionaries_[saved.number].empty() && kind <= kKindsWithDictionaries,
        "a dictionary is mislabelled");
    if (kind != 0) saved.topic = {tenant, static_cast<Kind>(kind - 1)};
    saved.text = dictionaries_[saved.number] =
        reader_.bytes(reader_.varying_number(kDictionaryBytes));
    is_adopted_[saved.number] = store_.compressor().adopt(saved);
  }
}

bool Restorer::read_item(Annex* annex) {
  const uint64_t traits = reader_.number<1>();
  if (traits == 0) return false;
  if (traits == kAnnexPart) {
    const std::string_view part = reader_.bytes(reader_.varying_number(Annex::kMaxPartBytes));
    if (annex != nullptr) annex->restore(part);
    return true;
  }
  Layout layout{.pattern = ""};
  key_.clear();
  if ((traits & kSharesKey) != 0) {
    const uint64_t number = reader_.varying_number();
    expect(number < patterns_.size(), "a key has no pattern");
    layout.pattern = patterns_[number];
    key_ = layout.pattern->substr(0, reader_.number<1>());
  }
  const size_t rest_bytes = reader_.number<1>();
  larder_item item{.marks = static_cast<uint32_t>(traits & kMarks)};
  if ((traits & kHasFlags) != 0) item.flags = static_cast<uint32_t>(reader_.number<4>());
  if ((traits & kHasExpiry) != 0) item.expires_at = read_time();
  item.accessed_at = read_time();
  item.cas = reader_.varying_number();
  item.value_bytes = static_cast<uint32_t>(reader_.varying_number(UINT32_MAX));
  if ((traits & kIsCompressed) != 0) {
    layout.compression.dictionary = static_cast<uint8_t>(reader_.number<1>());
    layout.compression.bytes = static_cast<uint32_t>(reader_.varying_number(item.value_bytes));
    expect(layout.compression.bytes != 0 && item.value_bytes <= Record::kMaxCompressibleBytes,
           "a compressed value has an impossible length");
  }
  restore(item, rest_bytes, layout);
  return true;
}

bool Restorer::read_item_of_format_1() {
  const size_t key_bytes = reader_.number<1>();
  if (key_bytes == 0) return false;
  larder_item item{.marks = static_cast<uint32_t>(reader_.number<1>())};
  item.flags = static_cast<uint32_t>(reader_.number<4>());
  item.value_bytes = static_cast<uint32_t>(reader_.number<4>());
  item.expires_at = read_time();
  item.accessed_at = read_time();
  item.cas = reader_.number<8>();
  key_.clear();
  restore(item, key_bytes, {});
  return true;
}

bool Restorer::is_wanted(const larder_item& item) {
  last_access_ = std::max(last_access_, item.accessed_at);
  if (larder_is_expired(item.expires_at, time_.now) == 0) return true;
  kit::LeapDoubt doubt(kLeapSeconds, kDoubtSeconds);
  doubt.trust(last_access_ - time_.now);
  if (doubt.observe(0, time_.now)) store_.commons().purges_from = doubt.ends_at();
  return doubt.doubted() != 0;
}

// Reads the rest of the key, and the value.
void Restorer::restore(larder_item item, size_t rest_bytes, Layout layout) {
  key_ += reader_.bytes(rest_bytes);
  expect(!key_.empty() && key_.size() <= LARDER_MAX_KEY_BYTES, "a key has an impossible length");
  item.accessed_at = std::min(item.accessed_at, time_.now);
  const Compression compression = layout.compression;
  const size_t stored_bytes = compression.bytes != 0 ? compression.bytes : item.value_bytes;
  larder_op op{.kind = LARDER_OP_PUT,
               .condition = LARDER_IF_ABSENT,
               .options = LARDER_SET_CAS | LARDER_DATED,
               .key_bytes = static_cast<uint16_t>(key_.size()),
               .key = key_.data(),
               .item = item};
  if (is_wanted(item) && item.value_bytes <= host_.max_value_bytes) {
    op.value = reader_.bytes(stored_bytes).data();
    std::string raw;
    if (compression.bytes != 0 &&
        !(is_adopted_[compression.dictionary] && store_.compressor().takes(item.value_bytes))) {
      raw = expand({op.value, stored_bytes}, compression.dictionary, item.value_bytes);
      op.value = raw.data();
      layout.compression = {};
    }
    put(op, layout);
    unexamined_bytes_ += layout.compression.bytes == 0 ? item.value_bytes : 0;
  } else {
    reader_.skip(stored_bytes);
  }
  if (op.status != LARDER_OK && larder_is_expired(item.expires_at, time_.now) == 0) ++left_out_;
  // What was saved raw may fit only once it is compressed.
  if (unexamined_bytes_ < 4 * kBlockBytes) return;
  unexamined_bytes_ = 0;
  while (store_.compressor().step(time_, false)) {
  }
}

// What does not fit goes to the layer below, if there is one, and that takes time.
void Restorer::put(larder_op& op, const Layout& layout) {
  const Lower* lower = store_.commons().lower;
  store_.restore(op, time_, layout);
  for (bool waits = lower != nullptr; waits && op.status == LARDER_WAIT;) {
    while (lower->is_behind()) std::this_thread::sleep_for(std::chrono::milliseconds(1));
    op.status = LARDER_NOT_RUN;
    const uint64_t choices = store_.reclaimer().choices();
    store_.restore(op, time_, layout);
    waits = store_.reclaimer().choices() != choices;
  }
}

std::string Restorer::expand(std::string_view frames, uint8_t dictionary,
                             size_t value_bytes) const {
  std::string value(value_bytes, '\0');
  try {
    Expander({&frames, 1}, dictionaries_[dictionary], value_bytes).fill(value);
  } catch (const std::runtime_error& damage) {
    throw DamagedSnapshot(damage.what());
  }
  return value;
}

}  // namespace
}  // namespace snapshot

void require_snapshot(int file, const larder_host& host) {
  snapshot::Reader reader(file, host);
  snapshot::read_version(reader, file, host);
}

SnapshotCounts read_snapshot(int file, Store& store, Annex* annex, const larder_host& host) {
  snapshot::Reader reader(file, host);
  const bool is_format_1 = snapshot::read_version(reader, file, host) < 2;
  const uint64_t last_cas = reader.number<8>();
  const auto flush_at = static_cast<int64_t>(reader.number<8>());
  snapshot::Restorer restorer(reader, store, host);
  if (!is_format_1) restorer.read_tables();
  while (is_format_1 ? restorer.read_item_of_format_1() : restorer.read_item(annex)) {
  }
  snapshot::expect(reader.ends_in_checksum(), "its checksum is wrong");
  const Time time = Time::of(host);
  if (flush_at != 0) store.flush(time.time_of(flush_at), time.now);
  SnapshotCounts counts{.left_out = restorer.left_out()};
  for (const auto& shard : store.shards()) {
    const std::lock_guard lock(*shard);  // the layer below may be at work
    shard->skip_cas_past(last_cas);
    counts.left_out += std::exchange(shard->events(), {}).evictions;
    counts.items += shard->items().holdings().items.get();
  }
  return counts;
}

}  // namespace larder::memory
