// The network layer's fixed limits; docs/limits.md explains them.
#pragma once

#include <cstddef>
#include <cstdint>

namespace larder::net {

// A connection borrows buffers of this size from its worker while it is being served.
constexpr size_t kSharedBufferBytes = 128 << 10;
// Replies are sent once this much is queued, and no request is served until they have been.
constexpr size_t kFlushBytes = 64 << 10;
// So many ready connections are read, then served, and then replied to.
constexpr size_t kRoundChannels = 16;
// Up to this much waits for the replies to a few other clients, to be sent along with them.
constexpr size_t kShortReplyBytes = 16 << 10;

// How long a request waits for memory that other clients hold, before it is refused.
constexpr int64_t kStarvedLimitMs = 60'000;
// While others wait for memory, a client that holds some and is stuck this long is closed.
constexpr int64_t kStalledLimitMs = 15'000;

constexpr size_t kMaxDatagramReplyBytes = 4 << 20;
constexpr size_t kMaxPendingDatagrams = 1024;  // per worker

}  // namespace larder::net
