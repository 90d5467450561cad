#include "larderctl/importer.hpp"

#include <utility>

#include "larderctl/key_spool.hpp"

namespace larder::ctl {

Importer::Importer(const Pool& pool, bool keep_existing)
    : cluster_(cluster_of(pool)), keep_existing_(keep_existing) {}

void Importer::add(Record&& record, Casualties& casualties) {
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
  return {.verb = keep_existing_ ? Verb::kAdd : Verb::kSet,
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
  for (const Record& record : records) {
    if (record.expires_at != 0 && record.expires_at <= now) {
      ++expired_;
    } else {
      requests.push_back(request_for(record, now));
    }
  }
  const auto results = cluster_->execute(requests);
  for (size_t i = 0; i < results.size(); ++i) {
    if (!results[i]) {
      casualties.add(requests[i].key, fault_of_item(results[i].error()));
    } else if (results[i]->status == client::Status::kStored) {
      ++stored_;
    } else if (keep_existing_) {
      ++kept_;
    } else {
      casualties.add(requests[i].key, "not stored");
    }
  }
}

std::string Importer::summary() const {
  std::string text = count_of_items(stored_);
  if (expired_ > 0) text += fmt::format("; {} had expired", expired_);
  if (kept_ > 0) text += fmt::format("; {} already existed", kept_);
  return text;
}

}  // namespace larder::ctl
