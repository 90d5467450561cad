#include "inherit/scans.hpp"

#include "client/wire/text.hpp"

namespace larder::inherit {

uint64_t Scans::begin(std::string_view prefix) {
  constexpr size_t kMaxScans = 32;
  if (scans_.size() == kMaxScans) {
    abandon(std::ranges::min_element(scans_, {}, [](auto& scan) { return scan.second->used_at; }));
  }
  const auto scan = scans_[++last_id_] = std::make_shared<Scan>();
  shared_.scheduler.spawn(list(scan, std::string(prefix)));
  return last_id_;
}

Task Scans::list(std::shared_ptr<Scan> scan, std::string prefix) {
  for (const OldServer& server : pool_) {
    scan->listing.visit = [&](std::string_view key, const larder_item& item) {
      if (key.starts_with(prefix) && &pool_.holder_of(key) == &server) scan->spool.add(key, item);
    };
    co_await scan->listing.run(shared_, server);
  }
  // Keys may have left before they were listed.
  if (shared_.stage != Stage::kPassing) scan->listing.failure = "the takeover began: ask again";
  scan->is_listed = true;
}

Task Scans::step(Batch batch, larder_op& op) {
  std::string_view cursor = key_of(op);
  client::take_until(cursor, ' ');
  const uint64_t id = op.key_bytes == 0
                          ? begin(op.kind == LARDER_OP_SCAN_PREFIX ? value_of(op) : "")
                          : parse_number<uint64_t>(client::take_until(cursor, ' ')).value_or(0);
  uint64_t offset = parse_number<uint64_t>(cursor).value_or(0);
  if (!scans_.contains(id)) co_return fail(op, "the listing was left for too long");
  const std::shared_ptr<Scan> scan = scans_[id];
  do {
    scan->used_at = kit::steady_now();
    if (offset < scan->spool.end() || scan->is_listed) break;
    co_await shared_.scheduler.sleep();
  } while (true);

  uint64_t wanted = std::max<uint64_t>(op.amount, 1);
  for (const auto& [key, item] : scan->spool.read(offset, [&](auto&) { return --wanted > 0; })) {
    batch.emit_key(key, item);
  }
  if (scan->spool.has_failed()) scan->listing.failure = kSpoolFailed;
  if (!scan->listing.failure.empty()) {
    shared_.log.warn("a client's listing failed: " + scan->listing.failure);
    fail(op, "the old server's keys could not be listed");
  } else if (offset < scan->spool.end() || !scan->is_listed) {
    const std::string next = std::to_string(id) + ' ' + std::to_string(offset);
    op.status =
        batch.copy_value(op, std::string(kCursorStart) + next) ? LARDER_OK : LARDER_NO_SPACE;
    co_return;
  } else {
    op.status = LARDER_OK;
  }
  scans_.erase(id);
}

Scans::ById::iterator Scans::abandon(ById::iterator scan) {
  scan->second->listing.failure = "it was left";
  return scans_.erase(scan);
}

void Scans::tidy() {
  const kit::Time cutoff = kit::steady_now() - std::chrono::minutes(10);
  for (auto scan = scans_.begin(); scan != scans_.end();) {
    scan = scan->second->used_at < cutoff ? abandon(scan) : std::next(scan);
  }
}

}  // namespace larder::inherit
