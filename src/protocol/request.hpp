// What a client asked for, in terms that all three protocols share.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <memory>
#include <string_view>
#include <vector>

#include "base/clock.hpp"

namespace larder::protocol {

// The memcached release whose behaviour Larder has. Clients parse it, so nothing is added to it.
constexpr std::string_view kMemcachedVersion = "1.6.45";

constexpr size_t kMaxKeyBytes = 250;
constexpr size_t kMaxBatchRequests = 256;

enum class Verb : uint8_t {
  kGet,  // also touch and gat; a multiget is one request for each key
  kSet,
  kAdd,
  kReplace,
  kAppend,
  kPrepend,
  kDelete,
  kIncrement,
  kDecrement,
  kFlush,
  kCustom,  // an unknown binary opcode, for the engine; `value` is the packet
  kAdmin,   // for the server itself; `value` is the line, or the binary stat group
  kNoop,
  kVersion,
  kQuit,
  kInvalid,  // `value` is the error
  kDenied,   // was another, which the user has no right to
};

constexpr bool is_store(Verb verb) {
  return verb >= Verb::kSet && verb <= Verb::kPrepend;
}

// The form that the reply takes.
enum class Style : uint8_t { kValues, kText, kMeta, kMetaDebug, kBinary };

// Why a store's value was discarded unread. The last four are what its trial came to.
enum class Refusal : uint8_t {
  kNone,
  kTooLarge,
  kNoMemory,
  kDenied,
  kNotStored,
  kExists,
  kNotFound
};

// Its views point into the input, or into its RequestBatch.
struct Request {
  Verb verb = Verb::kGet;
  Style style = Style::kValues;
  Refusal refusal = Refusal::kNone;

  bool quiet : 1 = false;
  bool wants_value : 1 = false;
  bool wants_cas : 1 = false;        // gets, gats, the c flag
  bool wants_key : 1 = false;        // binary getk, gatk
  bool ends_get : 1 = false;         // the last key of a text get
  bool ends_connection : 1 = false;  // nothing after it is read
  bool base64_key : 1 = false;
  bool has_ttl : 1 = false;  // on a get or a counter: set a new expiry
  bool has_cas : 1 = false;
  bool creates : 1 = false;  // make a missing item, which lives for create_ttl
  bool recaches : 1 = false;
  bool recaches_by_new_ttl : 1 = false;  // R came after T
  bool wants_old_ttl : 1 = false;        // t came before T
  bool peeks : 1 = false;                // not a use of the item
  bool invalidates : 1 = false;          // mark stale rather than delete, or than refuse an old CAS
  bool empties : 1 = false;              // keep the item and drop its value
  bool never_claims : 1 = false;         // leave a stale item for another client to recompute
  bool is_trial : 1 = false;  // only find out whether a store would fail; its value is yet to come

  uint8_t opcode = 0;          // binary
  uint16_t binary_status = 0;  // binary, with kInvalid
  uint16_t vbucket = 0;        // binary
  uint32_t opaque = 0;         // binary, in wire order
  uint32_t flags = 0;
  uint32_t detached_bytes = 0;  // the length of a value that is not in `value`, but in a room

  std::string_view key;
  std::string_view value;
  std::string_view meta_flags;  // as written, since the reply follows their order

  // As the client gave them: see expiry_time.
  int64_t ttl = 0;
  int64_t create_ttl = 0;
  int64_t recache_ttl = 0;

  uint64_t cas = 0;      // to compare with
  uint64_t new_cas = 0;  // to store; 0 for a fresh one
  uint64_t delta = 0;
  uint64_t initial = 0;

  size_t value_bytes() const { return value.size() + detached_bytes; }
};

constexpr bool is_date(int64_t ttl) {
  constexpr int64_t kLongestDuration = 30 * 24 * 60 * 60;
  return ttl > kLongestDuration;
}

// The time on the server's clock that a client's TTL stands for; 0 is never.
constexpr int64_t expiry_time(int64_t ttl, Moment moment) {
  constexpr int64_t kLongAgo = 1;
  constexpr int64_t kLatest = UINT32_MAX;  // in 2106
  if (ttl == 0) return 0;
  if (ttl < 0) return kLongAgo;
  return std::min(is_date(ttl) ? moment.time_of(std::min(ttl, kLatest)) : moment.now + ttl,
                  kLatest);
}

// Requests that were parsed together, and the keys that had to be decoded for them.
class RequestBatch {
 public:
  void clear(size_t limit = kMaxBatchRequests) {
    size_ = 0;
    limit_ = std::min(limit, kMaxBatchRequests);
  }

  bool full() const { return size_ >= limit_; }
  bool empty() const { return size_ == 0; }
  size_t size() const { return size_; }
  const Request& operator[](size_t index) const { return requests_[index]; }
  Request& back() { return requests_[size_ - 1]; }
  Request* begin() { return requests_.data(); }
  Request* end() { return begin() + size_; }

  Request& add(Verb verb, Style style) {
    if (end() == std::to_address(requests_.end())) [[unlikely]]
      grow();
    Request& request = requests_[size_++] = {};
    request.verb = verb;
    request.style = style;
    return request;
  }

  void truncate(size_t size) { size_ = size; }

  // Room for the key of the request that was added last.
  char* key_buffer() {
    if (keys_.size() < size()) keys_.resize(size());
    std::unique_ptr<Key>& key = keys_[size() - 1];
    if (!key) key = std::make_unique<Key>();
    return key->data();
  }

  size_t held_bytes() const {
    return requests_.capacity() * sizeof(Request) + keys_.size() * sizeof(Key);
  }

 private:
  using Key = std::array<char, kMaxKeyBytes>;

  [[gnu::noinline]] void grow() { requests_.resize(std::max<size_t>(2 * size_, 1)); }

  std::vector<Request> requests_;  // the first size_ are in use
  size_t size_ = 0;
  size_t limit_ = kMaxBatchRequests;
  std::vector<std::unique_ptr<Key>> keys_;
};

}  // namespace larder::protocol
