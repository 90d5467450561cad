#include "inherit/keeper.hpp"

#include <unistd.h>

#include <array>

#include "client/wire/ring.hpp"
#include "client/wire/text.hpp"
#include "inherit/share.hpp"

namespace larder::inherit {
namespace {

Record first_record(const Settings& settings, OldPool& pool) {
  Record record;
  for (const OldServer& server : pool) {
    if (!record.from.empty()) record.from += ',';
    record.from += client::entry_of(server.endpoint);
  }
  std::array<char, 256> machine{};
  gethostname(machine.data(), machine.size() - 1);
  record.holder = client::printable(machine.data() + ('/' + settings.listens_at));
  return record;
}

Record parse_record(std::string_view text) {
  Record record = Record::parse(text);
  if (record.stage == Stage::kMoving && !Share::parse(record.share)) {
    throw std::runtime_error("it is damaged");
  }
  return record;
}

}  // namespace

Keeper::Keeper(Shared& shared, OldPool& pool, OwnEngine& own)
    : shared_(shared),
      pool_(pool),
      own_(own),
      record_(first_record(shared.settings, pool)),
      file_(record_.from + '\n' + shared.settings.listens_at + '\n' + shared.settings.engine) {
  try {
    if (const std::string text = file_.read(); !text.empty()) record_.merge(parse_record(text));
  } catch (const std::runtime_error& error) {
    throw std::runtime_error("cannot use " + file_.path() + ": " + error.what());
  }
  if (record_.stage == Stage::kDone) publish();
}

Task Keeper::tend() {
  std::array read{operation(LARDER_OP_GET, kRecordKey)};
  OwnEngine::Output found;
  co_await own_.run(read, &found);
  const bool is_stored = read[0].status == LARDER_OK;
  if (!is_stored && read[0].status != LARDER_NOT_FOUND) {
    refusal_ = read[0].error != nullptr ? read[0].error : "the engine does not answer";
    co_return;
  }
  shared_.has_record = is_stored;
  try {
    if (is_stored && !heed(parse_record(found.value), read[0].result.cas)) co_return;
  } catch (const std::runtime_error& error) {
    refusal_ = "the record of the takeover cannot be used";
    co_return shared_.shut_down(refusal_ + (": " + std::string(error.what())));
  }

  const std::string text = record_.text();
  std::array write{operation(LARDER_OP_PUT, kRecordKey, text)};
  write[0].condition = is_stored ? LARDER_IF_CAS : LARDER_IF_ABSENT;
  write[0].expected_cas = read[0].result.cas;
  co_await own_.run(write);
  if (write[0].status == LARDER_OK) {
    shared_.has_record = true;
    last_cas_ = write[0].result.cas;
  }
  // Another server may just have begun to move keys.
  if (write[0].status != LARDER_EXISTS) publish();
}

bool Keeper::heed(const Record& stored, uint64_t cas) {
  const bool is_others = stored.holder != record_.holder && stored.stage != Stage::kDone;
  if (const uint64_t before = std::exchange(last_cas_, cas); is_others && cas != before) {
    rival_ = stored.holder;
    rival_until_ = kit::steady_now() + kRivalSilence;
    // At first sight it may be a server that this one replaces.
    refusal_ = before != 0 ? "another server is moving keys into this engine" : nullptr;
  }
  record_.merge(stored);
  const bool is_same_takeover = stored.from == record_.from;
  if (is_same_takeover && is_others && stored.stage == Stage::kMoving && !rival().empty()) {
    if (record_.stage != Stage::kDone) shared_.stage = Stage::kUnknown;
    return false;
  }
  const bool stays = is_same_takeover
                         ? stored.stage == Stage::kDone
                         : record_.stage != Stage::kMoving && stored.stage != Stage::kPassing;
  if (stays) publish();
  return !stays;
}

Task Keeper::advance(Record progress) {
  const bool begins = record_.stage == Stage::kPassing;
  progress.merge(record_);
  const std::string text = progress.text();
  std::array write{operation(LARDER_OP_PUT, kRecordKey, text)};
  co_await own_.run(write);
  if (write[0].status == LARDER_OK) shared_.has_record = true;
  // An engine that is full must not keep a takeover from ending.
  if (write[0].status != LARDER_OK && (begins || !write_file(progress))) co_return;
  record_.merge(progress);
  publish();
}

// Now and then even if nothing has changed, since old files are cleared from /var/tmp.
bool Keeper::write_file(const Record& record) try {
  const std::string text = record.text();
  const kit::Time now = kit::steady_now();
  if (text == filed_ && now < filed_at_ + std::chrono::hours(24)) return true;
  filed_ = text;
  filed_at_ = now;
  file_.write(text);
  return true;
} catch (const std::runtime_error& error) {
  shared_.log.warn("cannot write " + file_.path() + ": " + error.what() +
                   ". Set STATE_DIRECTORY, or remove the flag once the takeover is done");
  return false;
}

void Keeper::publish() {
  if (record_.stage != Stage::kPassing) write_file(record_);
  shared_.record.set(record_.text());
  for (OldServer& server : pool_) {
    // A flush that is over has no bearing on what moves.
    int64_t& flush_at = server.connection.facts.flush_at;
    if (shared_.stage != Stage::kMoving && flush_at <= shared_.now()) flush_at = 0;
    if (record_.stage != Stage::kDone && !record_.finished.contains(server.name)) continue;
    if (!std::exchange(server.is_finished, true)) server.connection.retire();
  }
  refusal_ = nullptr;
  if (shared_.stage.exchange(record_.stage) == record_.stage) return;
  const std::string& from = shared_.settings.from;
  shared_.log.write(LARDER_LOG_INFO,
                    record_.stage == Stage::kPassing ? "passing requests on to " + from
                    : record_.stage == Stage::kMoving
                        ? "taking over from " + from
                        : "has taken over from " + from + ", as " + file_.path() + " records");
}

}  // namespace larder::inherit
