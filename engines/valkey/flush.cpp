// The note has a version and three times: of the flush that is yet to be swept, of the next one,
// and until which a server holds the sweep. Its script takes these verbs:
//
//   schedule S    sets the next flush in S seconds, or cancels it with 0
//   claim S       holds the sweep for S seconds, or returns nil if it is held or not needed
//   hold S        prolongs that
//   release AT    says that all before AT is swept
#include "flush.hpp"

#include "listing.hpp"
#include "scripts.hpp"

namespace larder::valkey {
namespace {

constexpr std::string_view kTag = FlushTimes::kTag;
constexpr int64_t kHoldSeconds = 10;

std::optional<FlushTimes> parse_note(const redisReply& reply) {
  if (reply.type == REDIS_REPLY_NIL) return FlushTimes{};
  std::string_view note = text_of(reply);
  if (take_until(note, ' ') != "1") return std::nullopt;
  const auto done_at = parse_number<int64_t>(take_until(note, ' '));
  const auto due_at = parse_number<int64_t>(take_until(note, ' '));
  if (!done_at || !due_at) return std::nullopt;
  return FlushTimes{*done_at, *due_at};
}

}  // namespace

PlainCall Flushes::edit(std::string_view verb, int64_t time) const {
  const auto [done_at, due_at] = shared_.flush;
  const std::string known = "1 " + std::to_string(done_at) + ' ' + std::to_string(due_at) + " 0";
  return {
      PlainCall::kWrite,
      Names::slot_of_note(kTag),
      {"EVAL", kFlushScript, "1", shared_.names.of_note(kTag), verb, std::to_string(time), known}};
}

Task Flushes::run_edit(PlainCall& call) {
  const int64_t asked_at_ns = boot_time_ns();
  co_await cluster_.run(call);
  if (call.failure != nullptr || call.reply->type == REDIS_REPLY_NIL) co_return;
  shared_.flush = parse_note(*call.reply).value_or(shared_.flush);
  // The wait for a replica may have been long, and a read meanwhile may have known better.
  shared_.flush_read_at_ns = asked_at_ns;
  read_at_ = {};
  ++edits_;
}

Task Flushes::flush(Batch batch, larder_op& op) {
  // A time by this server's clock could precede that of an item which is already stored.
  const int64_t delay_s =
      std::clamp(op.item.expires_at, batch.now(), Header::kLatest) - batch.now();
  PlainCall call = edit("schedule", delay_s);
  co_await run_edit(call);
  const char* cause = call.failure;
  if (cause == nullptr && delay_s == 0) co_await sweep(Header::kLatest, cause);
  op.status = LARDER_OK;
  if (cause != nullptr) fail(op, cause);
}

Task Flushes::sweep(int64_t stored_before, const char*& cause) {
  larder_batch none{};
  Listing listing{.amount = 1024};
  kit::Time held_at = shared_.loop.now();
  do {
    const bool is_claimed = stored_before != Header::kLatest;
    if (is_claimed && shared_.loop.now() - held_at > std::chrono::seconds(kHoldSeconds / 2)) {
      held_at = shared_.loop.now();
      PlainCall hold = edit("hold", kHoldSeconds);
      co_await cluster_.run(hold);
    }
    co_await listing.step(shared_, cluster_);
    cause = listing.failure;
    if (cause != nullptr) co_return;
    std::vector<larder_op> removals = listing.operations(LARDER_OP_REMOVE);
    co_await items_.run_own(Batch(none), removals, stored_before);
    for (const larder_op& removal : removals) {
      if (removal.status == LARDER_FAILED && removal.error != cause::kForeign)
        cause = removal.error;
    }
  } while (cause == nullptr && !listing.cursor.empty());
}

void Flushes::tend() {
  const int64_t now_ns = boot_time_ns();
  const std::chrono::nanoseconds pause(now_ns - std::exchange(tended_at_ns_, now_ns));
  if (pause > shared_.settings.max_stale / 2) woke_at_ns_ = now_ns;
  if (is_reading_ && shared_.flush_read_at_ns >= woke_at_ns_) shared_.flush_note_is_overdue = true;
  if (!is_reading_ && shared_.loop.now() - read_at_ >= shared_.beat) read_note().start();
}

Task Flushes::read_note() {
  is_reading_ = true;
  read_at_ = shared_.loop.now();
  const uint64_t edits = edits_;
  const std::string name = shared_.names.of_note(kTag);
  PlainCall call(PlainCall::kRead, Names::slot_of_note(kTag), {"GET", name});
  call.reads_flush_note = true;
  const int64_t asked_at_ns = boot_time_ns();
  co_await cluster_.run(call);
  is_reading_ = false;
  failure = call.failure;
  if (failure == nullptr) shared_.flush_note_is_overdue = false;
  if (edits != edits_) co_return;
  shared_.flush_read_at_ns = asked_at_ns;
  if (failure != nullptr) co_return;
  const std::optional<FlushTimes> times = parse_note(*call.reply);
  if (!times) {
    shared_.log.error(name + " is foreign, or a later Larder's");
    failure = cause::kForeign;
    co_return;
  }
  if (call.reply->type == REDIS_REPLY_NIL && shared_.flush.flushed_before(INT64_MAX) != 0) {
    PlainCall restore = edit("hold", 0);
    co_return co_await run_edit(restore);
  }
  shared_.flush = *times;
  // Writes that set out before the flush's time get a moment to land.
  const int64_t before = times->flushed_before(call.answered_at);
  if (before != 0 && before + 1 < call.answered_at && !is_sweeping_) sweep_if_unclaimed().start();
}

Task Flushes::sweep_if_unclaimed() {
  is_sweeping_ = true;
  PlainCall claim = edit("claim", kHoldSeconds);
  co_await run_edit(claim);
  if (claim.failure == nullptr && claim.reply->type != REDIS_REPLY_NIL) {
    const int64_t before = shared_.flush.done_at;
    const char* cause = nullptr;
    co_await sweep(before, cause);
    if (cause == nullptr) {
      PlainCall release = edit("release", before);
      co_await run_edit(release);
    } else if (cause != cause::kStopping) {
      shared_.log.warn(std::string("the sweep after a delayed flush will be repeated: ") + cause);
    }
  }
  is_sweeping_ = false;
}

}  // namespace larder::valkey
