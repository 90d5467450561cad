#include "session/session.hpp"

#include <algorithm>
#include <array>

#include "net/limits.hpp"
#include "protocol/words.hpp"

namespace larder::session {
namespace {

using Next = net::Step::Next;

// Of a batch, while the buffer budget has a long backlog.
constexpr size_t kFewRequests = 4;
constexpr size_t kLeastRefusedBytes = 32 << 10;
// A step of an admin command is as much work as many requests.
constexpr size_t kRequestsPerJobStep = 256;

// If the engine could not answer, the store itself will find that out.
protocol::Refusal refusal_after_trial(protocol::Outcome outcome) {
  switch (outcome) {
    case protocol::Outcome::kDenied:
      return protocol::Refusal::kDenied;
    case protocol::Outcome::kNotStored:
      return protocol::Refusal::kNotStored;
    case protocol::Outcome::kExists:
      return protocol::Refusal::kExists;
    case protocol::Outcome::kNotFound:
      return protocol::Refusal::kNotFound;
    default:
      return protocol::Refusal::kNone;
  }
}

}  // namespace

void foresee(host::Engine& engine, std::span<const std::string_view> inputs) {
  std::array<larder_key, net::kRoundChannels> keys;  // NOLINT: filled below
  size_t count = 0;
  for (const std::string_view input : inputs) {
    const std::string_view key = protocol::guess_first_key(input);
    if (!key.empty()) keys[count++] = {key.data(), key.size()};
  }
  if (count > 1) engine.foresee({keys.data(), count});
}

Session::Session(admin::Runtime& runtime, PipelinePool& pool, const net::Peer& peer,
                 std::string_view user)
    : runtime_(runtime),
      guard_(runtime.security.rights
                 ? std::make_unique<access::Guard>(*runtime.security.rights, user)
                 : nullptr),
      recorder_(runtime.insight, peer, user),
      caller_{runtime, runtime.engine.open_session(peer.socket),
              [waker = peer.waker] { waker.wake(); }, recorder_, guard_.get()},
      pool_(pool),
      listener_(peer.listener),
      socket_(peer.socket),
      parser_(dialect_of(peer.listener), runtime.options.max_value_bytes),
      parser_before_batch_(parser_),
      upload_(runtime.engine, runtime.network.budget) {
  runtime_.insight.observer.saw_connection(listener_, socket_);
}

Session::~Session() {
  job_.reset();
  if (pipeline_) return_pipeline();
  upload_.close();
  runtime_.insight.observer.saw_connection(listener_, socket_,
                                           ending_.value_or(net::Ending::kError));
  runtime_.engine.close_session(caller_.engine_session);
}

net::Step Session::advance(std::string_view input, Output& output) {
  const size_t queued_bytes = output.size();
  const net::Step step = take_step(input, output);
  recorder_.count_bytes(step.consumed_bytes, output.size() - queued_bytes);
  if (recorder_.is_timing()) recorder_.wait_for(wait_after(step.next));
  return step;
}

telemetry::Wait Session::wait_after(Next next) const {
  using enum telemetry::Wait;
  if (next == Next::kSuspend) return pipeline_ && pipeline_->waits_for_turn() ? kKey : kEngine;
  return next == Next::kWait ? kMemory : kClient;
}

net::Step Session::take_step(std::string_view input, Output& output) {
  if (job_) return advance_job(input.size(), output);
  if (!pipeline_) {
    if (upload_.is_open() && !upload_.is_whole()) return upload_.receive(input);
    borrow_pipeline();
    parse_batch(input);
    if (pipeline_->requests().empty()) {
      return_pipeline();
      return await_request(input.substr(parsed_.consumed_bytes));
    }
    if (pipeline_->requests()[0].verb == protocol::Verb::kAdmin) return start_admin(output);
    begin_batch();
  }
  if (!pipeline_->run()) return {Next::kSuspend};
  return is_on_trial_ ? finish_trial(input) : finish_batch(input, output);
}

void Session::parse_batch(std::string_view input) {
  protocol::RequestBatch& requests = pipeline_->requests();
  size_t limit = std::min<size_t>(batch_limit_, runtime_.options.requests_per_turn);
  if (pipeline_->is_lean() && runtime_.network.budget.has_long_backlog()) {
    limit = std::min(limit, kFewRequests);
  }
  requests.clear(is_refusing_ ? 1 : limit);
  parser_before_batch_ = parser_;
  if (upload_.is_open()) {
    parsed_ = {};
    upload_.parse(parser_, requests);
    if (is_refusing_) requests.back().refusal = protocol::Refusal::kNoMemory;
  } else {
    if (is_refusing_) parser_.refuse_next();
    parsed_ = parser_.parse(input, requests);
  }
  if (guard_) guard_->screen(requests);
}

void Session::begin_batch() {
  pipeline_->begin(caller_.engine_session, runtime_.clock.read(), caller_.wake);
  if (upload_.is_open()) {
    pipeline_->detach_value(upload_.room());
    recorder_.look_at(upload_.room());
  }
  if (std::exchange(is_refusing_, false)) pipeline_->forbid_waiting();
  recorder_.start(*pipeline_);
}

// `input` is the start of a request.
net::Step Session::await_request(std::string_view input) {
  if (buffers_value_ || !upload_.suits(parser_.awaited())) {
    return {Next::kRead, parsed_.consumed_bytes, parsed_.wanted_bytes};
  }
  return parsed_.consumed_bytes != 0 ? net::Step{Next::kAgain, parsed_.consumed_bytes}
                                     : start_trial(input);
}

// Making room for a value evicts items, which a store that is denied or bound to fail must not do.
net::Step Session::start_trial(std::string_view input) {
  const protocol::AwaitedValue& value = parser_.awaited();
  recorder_.begin_timing();
  borrow_pipeline();
  protocol::RequestBatch& requests = pipeline_->requests();
  requests.clear(1);
  parser_.parse_detached(input.substr(0, value.head_bytes), value.bytes, {}, requests);
  requests.back().is_trial = is_on_trial_ = true;
  if (guard_) guard_->screen(requests);
  pipeline_->begin(caller_.engine_session, runtime_.clock.read(), caller_.wake);
  return pipeline_->run() ? finish_trial(input) : net::Step{Next::kSuspend};
}

net::Step Session::finish_trial(std::string_view input) {
  const protocol::Refusal refusal = pipeline_->finished() == 0
                                        ? protocol::Refusal::kNone
                                        : refusal_after_trial(pipeline_->reply(0).outcome);
  is_on_trial_ = false;
  return_pipeline();
  const protocol::AwaitedValue& value = parser_.awaited();
  const uint32_t status = upload_.begin(value, input, refusal);
  if (status == LARDER_OK) return {Next::kAgain, value.head_bytes};
  if (status == LARDER_WAIT) return {Next::kWait};
  // Buffers come on top of -m, and a large value would fail for want of the same room later. A
  // smaller one may still find a place, such as that of the value that it replaces.
  is_refusing_ = value.bytes >= kLeastRefusedBytes || runtime_.network.budget.is_tight();
  buffers_value_ = !is_refusing_;
  return {Next::kAgain};
}

void Session::borrow_pipeline() {
  const options::Options& options = runtime_.options;
  pipeline_ = pool_.borrow(runtime_.engine, {options.cas_enabled, options.flush_enabled},
                           runtime_.network.budget);
}

net::Step Session::start_admin(Output& output) {
  const protocol::Request request = pipeline_->requests()[0];
  return_pipeline();
  recorder_.count_requests(1);
  recorder_.begin_timing();
  job_ = admin::start(caller_, request, output);
  if (job_) {
    job_name_ =
        request.style == protocol::Style::kBinary ? "stats" : protocol::Words(request.value).next();
  } else {
    recorder_.cancel_timing();
  }
  net::Step step = job_ ? advance_job(0, output) : net::Step{Next::kAgain};
  step.consumed_bytes = parsed_.consumed_bytes;
  return step;
}

net::Step Session::advance_job(size_t input_bytes, Output& output) {
  using Progress = admin::Job::Progress;
  recorder_.begin_timing();
  switch (job_->advance(output)) {
    case Progress::kSuspended:
      return {Next::kSuspend};
    case Progress::kListening:
      listening_ = true;
      recorder_.cancel_timing();
      return {Next::kRead, input_bytes};
    case Progress::kShutDown:
      ending_ = net::Ending::kShutdown;
      return {Next::kClose};
    case Progress::kDone:
      recorder_.end_timing(job_name_);
      job_.reset();
      break;
    case Progress::kAgain:
      break;
  }
  return {.next = Next::kAgain, .requests = kRequestsPerJobStep};
}

net::Step Session::finish_batch(std::string_view input, Output& output) {
  recorder_.finish(*pipeline_);
  const bool stays_open = write_replies(output);
  protocol::RequestBatch& requests = pipeline_->requests();
  const size_t finished = pipeline_->finished();
  if (!stays_open) {
    ending_ = telemetry::ending_after(requests.back(), input.substr(0, parsed_.consumed_bytes));
  }
  if (finished < requests.size()) {
    // Parsing again finds where the last request that ran ends.
    parser_ = parser_before_batch_;
    requests.clear(finished);
    parsed_ = parser_.parse(input, requests);
    batch_limit_ = std::max<size_t>(finished, 1);
  } else {
    batch_limit_ = std::min(2 * batch_limit_, protocol::kMaxBatchRequests);
  }
  Next next = Next::kAgain;
  if (!stays_open) {
    next = Next::kClose;
  } else if (pipeline_->must_wait() && finished == 0) {
    next = Next::kWait;
  } else if (parsed_.wanted_bytes != 0 && !upload_.suits(parser_.awaited())) {
    next = Next::kRead;
  }
  return_pipeline();
  if (finished != 0) {
    upload_.close();
    buffers_value_ = false;
  } else if (upload_.is_open()) {
    upload_.give_room_back();
  }
  return {next, parsed_.consumed_bytes, parsed_.wanted_bytes, finished};
}

// False if the connection is to be closed.
[[gnu::flatten]] bool Session::write_replies(Output& output) {
  commands::Pipeline& pipeline = *pipeline_;
  const protocol::Request* next = pipeline.requests().begin();
  for (const commands::Command& command : pipeline.finished_commands()) {
    const protocol::Request& request = *next++;
    if (command.reply.outcome == protocol::Outcome::kDisconnect) return false;
    writer_.write(request, command.reply, pipeline.value(command), pipeline.moment(), output);
    if (request.ends_connection) return false;
  }
  return true;
}

}  // namespace larder::session
