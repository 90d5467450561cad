// `delete_prefix` is a scan and ordinary deletes, so it is as durable as they are on any engine.
#include <fmt/core.h>

#include <deque>

#include "admin/call.hpp"
#include "admin/key_scan.hpp"
#include "commands/pipeline.hpp"
#include "protocol/writer.hpp"

namespace larder::admin {
namespace {

class PrefixDeletion final : public Job {
 public:
  PrefixDeletion(const Call& call, std::string_view prefix)
      : caller_(call.caller),
        request_(call.request),
        scan_(call.caller, prefix),
        pipeline_(call.runtime.engine, {}, call.runtime.network.budget) {}

  // Keys are gathered into whole batches, since a durable engine syncs once for each.
  Progress advance(Output& out) override {
    if (!scan_.is_finished() && doomed_.size() < protocol::kMaxBatchRequests) return gather(out);
    if (!doomed_.empty()) return remove(out);
    if (scan_.met_damage()) return fail(scan_.damage_line(), out);
    write_line(request_, fmt::format("DELETED {}", deleted_), out);
    return Progress::kDone;
  }

 private:
  Progress gather(Output& out) {
    std::optional<EngineCall::Result> step = scan_.step();
    if (!step) return Progress::kSuspended;
    if (step->status != LARDER_OK) return fail(step->error_line, out);
    for (host::ListedKey& listed : step->keys) doomed_.push_back(std::move(listed.key));
    return Progress::kAgain;
  }

  Progress remove(Output& out) {
    protocol::RequestBatch& requests = pipeline_.requests();
    if (!std::exchange(is_removing_, true)) {
      requests.clear();
      for (auto key = doomed_.begin(); key != doomed_.end() && !requests.full(); ++key) {
        requests.add(protocol::Verb::kDelete, protocol::Style::kText).key = *key;
      }
      // The user's rights may have been narrowed since the command began.
      if (caller_.guard != nullptr) caller_.guard->screen(requests);
      pipeline_.begin(caller_.engine_session, caller_.runtime.clock.read(), caller_.wake);
      pipeline_.forbid_waiting();
    }
    if (!pipeline_.run()) return Progress::kSuspended;
    is_removing_ = false;

    caller_.recorder.record(pipeline_);
    std::string error;
    for (size_t i = 0; i < pipeline_.finished(); ++i) {
      const protocol::Reply& reply = pipeline_.reply(i);
      if (reply.outcome == protocol::Outcome::kOk) ++deleted_;
      if (is_error(reply.outcome) && error.empty())
        error = protocol::error_line(requests[i], reply);
      doomed_.pop_front();
    }
    pipeline_.reset();
    return error.empty() ? Progress::kAgain : fail(error, out);
  }

  Progress fail(std::string_view error, Output& out) const {
    const std::string so_far = deleted_ == 0 ? "" : fmt::format(" (after deleting {})", deleted_);
    write_line(request_, fmt::format("{}{}", error, so_far), out);
    return Progress::kDone;
  }

  const Caller& caller_;
  const protocol::Request request_;
  KeyScan scan_;
  commands::Pipeline pipeline_;
  std::deque<std::string> doomed_;
  uint64_t deleted_ = 0;
  bool is_removing_ = false;
};

}  // namespace

Started start_delete_prefix(Call& call) {
  const std::string_view prefix = call.words.next();
  if (prefix.empty()) {
    // Even after `noreply`, which may have been meant as the prefix.
    write_line({}, "CLIENT_ERROR usage: delete_prefix PREFIX [noreply]", call.out);
    return nullptr;
  }
  if (prefix.size() > protocol::kMaxKeyBytes || !call.words.empty()) {
    return call.answer(kBadArguments);
  }
  if (!call.runtime.options.flush_enabled)
    return call.answer("CLIENT_ERROR delete_prefix not allowed");
  call.caller.recorder.counters().cmd_delete_prefix.add();
  return std::make_unique<PrefixDeletion>(call, prefix);
}

}  // namespace larder::admin
