#include "larderctl/key_spool.hpp"

#include "client/query.hpp"
#include "larderctl/progress.hpp"

namespace larder::ctl {
namespace {

// Comes before each key in the file.
struct SpoolEntry {
  uint64_t key_bytes;
  uint64_t item_bytes;
  int64_t expires_at;
};

}  // namespace

void KeyFile::add(const ListedKey& listed) {
  const SpoolEntry entry{listed.key.size(), listed.item_bytes, listed.expires_at};
  file_.write({reinterpret_cast<const char*>(&entry), sizeof entry});
  file_.write(listed.key);
}

ListedKey KeyFile::take() {
  SpoolEntry entry{};
  file_.read(sizeof entry).copy(reinterpret_cast<char*>(&entry), sizeof entry);
  return {file_.read(entry.key_bytes), entry.expires_at, entry.item_bytes};
}

KeySpool::KeySpool(const Pool& pool, std::string_view prefix) {
  Progress progress("Listing keys", 0);
  for (const auto& server : each_server_of(pool)) {
    Source source{server};
    const auto keep = [&](const client::KeyInfo& info) {
      file_.add({std::string(info.key), info.expires ? info.expires->time_since_epoch().count() : 0,
                 info.size_bytes});
      ++source.keys_left;
      progress.show(++size_, 0);
    };
    const client::Result<void> listed = client::list_keys(server->servers().front(), prefix, keep);
    if (!listed) errors_.push_back(listed.error());
    sources_.push_back(std::move(source));
  }
  file_.rewind();
}

KeySpool::Batch KeySpool::next() {
  while (current_ < sources_.size() && sources_[current_].keys_left == 0) ++current_;
  if (current_ == sources_.size()) return {};
  Source& source = sources_[current_];
  Batch batch{source.server.get()};
  uint64_t bytes = 0;
  for (; source.keys_left > 0 && batch.keys.size() < kBatchItems && bytes < kBatchBytes;
       --source.keys_left) {
    bytes += batch.keys.emplace_back(file_.take()).item_bytes;
  }
  return batch;
}

}  // namespace larder::ctl
