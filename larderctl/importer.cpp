#include "larderctl/importer.hpp"

#include <algorithm>
#include <thread>
#include <utility>

#include "larderctl/exporter.hpp"

namespace larder::ctl {

Importer::Importer(const Pool& pool, bool overwrites)
    : pool_(pool), cluster_(cluster_of(pool)), overwrites_(overwrites), at_start_(ask_figures()) {}

Importer::Figures Importer::ask_figures() const {
  Figures sums;
  // On connections of its own, since a proxy may close them at this command.
  for (const auto& answer : client_of(pool_).stats()) {
    sums.is_whole = sums.is_whole && answer.result;
    const auto stats = answer.result.value_or({});
    const auto figure = [&stats](std::string_view name) {
      const auto found = stats.find(name);
      return found == stats.end() ? 0 : parse_number<uint64_t>(found->second).value_or(0);
    };
    sums.evictions += figure("evictions");
    // Larder's include those from the disk, and memcached's do not.
    if (!stats.contains("larder_version")) sums.evictions += figure("extstore_objects_evicted");
    sums.deletions += figure("delete_hits");
    sums.compresses = sums.compresses || figure("compression_enabled") != 0;
    if (const uint64_t capacity_bytes = figure("capacity_bytes"); capacity_bytes != 0) {
      sums.excess_bytes += std::max(figure("bytes"), capacity_bytes) - capacity_bytes;
    }
  }
  return sums;
}

// A disk engine that is under its limit may still be evicting, or be taken over it by a compaction.
bool Importer::is_settling() const {
  return std::ranges::any_of(client_of(pool_).stats("engine"), [](const auto& answer) {
    return answer.result.value_or({})["settling"] == "1";
  });
}

// Stores that outran a server's compression would evict what would fit.
uint64_t Importer::await_headroom() const {
  using namespace std::chrono_literals;
  constexpr uint64_t kMostBytes = 16 << 20;
  auto client = client_of(pool_);
  // Other clients may keep it behind for good.
  for (const auto deadline = std::chrono::steady_clock::now() + 5s;
       std::chrono::steady_clock::now() < deadline; std::this_thread::sleep_for(2ms)) {
    uint64_t least = kMostBytes;
    for (const auto& answer : client.stats("engine")) {
      const auto bytes = parse_number<uint64_t>(answer.result.value_or({})["headroom_bytes"]);
      least = std::min(least, bytes.value_or(kMostBytes));
    }
    if (least != 0) return least;
  }
  return kMostBytes;
}

void Importer::add(Record&& record, Casualties& casualties) {
  if (at_start_.compresses && headroom_bytes_ == 0) {
    flush(casualties);
    headroom_bytes_ = await_headroom();
  }
  headroom_bytes_ -= std::min<uint64_t>(headroom_bytes_, record.key.size() + record.value.size());
  waiting_bytes_ += record.value.size();
  waiting_.push_back(std::move(record));
  if (waiting_.size() >= kBatchItems || waiting_bytes_ >= kBatchBytes) flush(casualties);
}

client::Request Importer::request_for(const Record& record, int64_t now) const {
  using client::Verb;
  // A duration means the same to a server whose clock is off.
  const client::Expiry expiry = record.expires_at == 0
                                    ? client::Expiry::never()
                                    : std::chrono::seconds(record.expires_at - now);
  return {.verb = overwrites_ ? Verb::kSet : Verb::kAdd,
          .key = record.key,
          .value = record.value,
          .expiry = expiry,
          .flags = record.flags,
          .binary_key = client::needs_base64(record.key)};
}

void Importer::flush(Casualties& casualties) {
  const std::vector<Record> records = std::exchange(waiting_, {});
  waiting_bytes_ = 0;
  const int64_t now = unix_time();
  std::vector<client::Request> requests;
  std::vector<int64_t> expiries;
  for (const Record& record : records) {
    if (record.expires_at != 0 && record.expires_at <= now) {
      ++expired_;
    } else {
      requests.push_back(request_for(record, now));
      expiries.push_back(record.expires_at);
    }
  }
  const auto results = cluster_->execute(requests);
  for (size_t i = 0; i < results.size(); ++i) {
    if (!results[i]) {
      casualties.add(requests[i].key, fault_of_item(results[i].error()));
    } else if (const bool is_stored = results[i]->status == client::Status::kStored;
               is_stored || !overwrites_) {
      ++(is_stored ? stored_ : kept_);
      held_.add({std::string(requests[i].key), expiries[i], requests[i].value.size()});
    } else {
      casualties.add(requests[i].key, "not stored");
    }
  }
}

uint64_t Importer::count_missing() {
  Progress progress("Checking", stored_ + kept_);
  constexpr int64_t kRoundingS = 2;
  uint64_t missing = 0;
  // What has no `stats` may be a proxy that knows only the classic commands.
  const client::Verb verb = at_start_.is_whole ? client::Verb::kInspect : client::Verb::kGet;
  held_.rewind();
  for (uint64_t left = stored_ + kept_; left > 0;) {
    std::vector<ListedKey> keys;
    for (uint64_t bytes = 0; left > 0 && keys.size() < kBatchItems && bytes < kBatchBytes; --left) {
      bytes += keys.emplace_back(held_.take()).item_bytes;
    }
    const Look look = look_at(*cluster_, keys, verb);
    const int64_t now = unix_time();
    for (size_t i = 0; i < keys.size(); ++i) {
      const auto& found = look.responses[i];
      // Some keys can be stored, and not asked for with a plain `get`.
      if (!found && found.error().code == client::ErrorCode::kInvalidArgument) continue;
      const bool is_due = keys[i].expires_at != 0 && keys[i].expires_at <= now + kRoundingS;
      if (found.value().status != client::Status::kHit && !is_due) ++missing;
    }
    progress.show(stored_ + kept_ - left, stored_ + kept_ - left);
  }
  return missing;
}

bool Importer::verify() {
  using namespace std::chrono_literals;
  const auto deadline = std::chrono::steady_clock::now() + 30s;
  while ((is_settling() || ask_figures().excess_bytes != 0) &&
         std::chrono::steady_clock::now() < deadline) {
    std::this_thread::sleep_for(100ms);
  }
  const uint64_t missing = count_missing();
  const Figures now = ask_figures();
  // A counter that went back began again from 0.
  const auto rise = [](uint64_t from, uint64_t to) { return to >= from ? to - from : to; };
  const uint64_t evictions = rise(at_start_.evictions, now.evictions);
  const bool were_deleted = evictions == 0 && missing <= rise(at_start_.deletions, now.deletions);
  if (missing != 0) {
    losses_ = fmt::format("; the target has since {} {}",
                          were_deleted ? "deleted" : "evicted or lost", missing);
  } else if (now.excess_bytes != 0) {
    losses_ = "; the target is over its limit, and has yet to evict";
  } else if (evictions != 0) {
    losses_ = fmt::format("; meanwhile the target evicted {} of its own", evictions);
  }
  return (missing == 0 || were_deleted) && now.excess_bytes == 0;
}

std::string Importer::summary() const {
  std::string text = count_of_items(stored_);
  if (expired_ > 0) text += fmt::format("; {} had expired", expired_);
  if (kept_ > 0) text += fmt::format("; {} already existed", kept_);
  return text + losses_;
}

}  // namespace larder::ctl
