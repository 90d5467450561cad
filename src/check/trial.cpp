#include "check/trial.hpp"

#include <algorithm>
#include <array>
#include <exception>
#include <latch>
#include <thread>
#include <utility>

namespace larder::check {

Trial::Trial(larder_engine& tried, const larder_host& its_host, std::string key_prefix)
    : engine(tried), host(its_host), prefix(std::move(key_prefix)) {}

CheckedBatch& Trial::new_batch(std::vector<Request> requests, HostConduct conduct) {
  const std::lock_guard lock(mutex_);
  for (const Request& request : requests) {
    const bool may_store =
        request.op.kind != LARDER_OP_GET && larder_names_an_item(&request.op) != 0;
    if (may_store) written_.insert(request.key);
  }
  return batches_.emplace_back(std::move(requests), prefix, conduct,
                               [this](const std::string& broken_rule) {
                                 const std::lock_guard complaint_lock(mutex_);
                                 if (complaint_.empty()) complaint_ = broken_rule;
                               });
}

std::vector<std::string> Trial::written_keys() {
  const std::lock_guard lock(mutex_);
  return {written_.begin(), written_.end()};
}

std::string Trial::complaint() {
  const std::lock_guard lock(mutex_);
  return complaint_;
}

void Trial::note_progress(const char* awaited) {
  std::unique_lock lock(mutex_);
  if (abandoned_) {
    lock.unlock();
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
  awaited_ = awaited;
  progressed_at_ = Clock::now();
}

const char* Trial::abandon_if_stuck(Clock::duration limit) {
  const std::lock_guard lock(mutex_);
  abandoned_ = Clock::now() - progressed_at_ > limit;
  return abandoned_ ? awaited_ : nullptr;
}

Session::Session(Trial& trial) : trial_(trial) {
  larder_engine& engine = trial_.engine;
  trial_.note_progress("`open_session` to return");
  if (engine.open_session != nullptr) engine_session_ = engine.open_session(&engine, -1);
}

Session::~Session() {
  larder_engine& engine = trial_.engine;
  trial_.note_progress("a session to end");
  if (last_batch_ != nullptr) last_batch_->return_loans();
  if (engine.close_session != nullptr) engine.close_session(&engine, engine_session_);
}

bool Session::offers(larder_op_kind kind) const {
  return kind <= LARDER_OP_REMOVE || (trial_.engine.operations & LARDER_OP_BIT(kind)) != 0;
}

void Session::require(larder_op_kind kind) const {
  if (offers(kind)) return;
  unsupported(kind <= LARDER_OP_TOUCH || kind == LARDER_OP_RELABEL
                  ? "the server builds it from GET and PUT"
                  : "not listed in `operations`");
}

CheckedBatch& Session::start(std::vector<Request> requests, HostConduct conduct) {
  for (const Request& request : requests) require(static_cast<larder_op_kind>(request.op.kind));
  if (last_batch_ != nullptr) last_batch_->return_loans();
  last_batch_ = &trial_.new_batch(std::move(requests), conduct);
  trial_.note_progress("`execute` to return");
  last_batch_->start(trial_.engine, engine_session_, now());
  return *last_batch_;
}

std::vector<Reply> Session::finish(CheckedBatch& batch) {
  trial_.note_progress("a pending batch to complete");
  std::vector<Reply> replies = batch.finish();
  trial_.note_progress("the check to go on");
  if (const std::string complaint = trial_.complaint(); !complaint.empty()) fail(complaint);
  if (std::ranges::count(replies, LARDER_WAIT, &Reply::status) != 0) {
    not_checked("the engine's memory was all in rooms or on loan");
  }
  return replies;
}

std::vector<Reply> Session::run(std::vector<Request> requests, HostConduct conduct) {
  return finish(start(std::move(requests), conduct));
}

Reply Session::run(const Request& request) {
  return std::move(run(std::vector{request}).front());
}

Reply Session::expect(const Request& request, larder_status status) {
  Reply reply = run(request);
  reply.has_status(status);
  return reply;
}

void Session::expect_all(const std::vector<Request>& requests) {
  for (auto first = requests.begin(); first != requests.end();) {
    const auto last = first + std::min<ptrdiff_t>(requests.end() - first, LARDER_MAX_BATCH_OPS);
    for (const Reply& reply : run(std::vector(first, last))) reply.has_status(LARDER_OK);
    first = last;
  }
}

void in_parallel(Trial& trial, const std::function<void(Session&, unsigned)>& work) {
  std::array<std::exception_ptr, kThreads> verdicts;
  std::array<std::thread, kThreads> threads;
  std::latch ready(kThreads);
  for (unsigned number = 0; number < kThreads; ++number) {
    threads[number] = std::thread([&, number] {
      Session session(trial);
      ready.arrive_and_wait();
      try {
        work(session, number);
      } catch (const std::exception&) {
        verdicts[number] = std::current_exception();
      }
    });
  }
  for (std::thread& thread : threads) thread.join();
  for (const std::exception_ptr& verdict : verdicts) {
    if (verdict) std::rethrow_exception(verdict);
  }
}

void repeat_briefly(unsigned most, const std::function<void(unsigned)>& round) {
  constexpr unsigned kLeast = 5;
  const Clock::time_point until = Clock::now() + std::chrono::milliseconds(300);
  for (unsigned done = 0; done < most && (done < kLeast || Clock::now() < until); ++done) {
    round(done);
  }
}

}  // namespace larder::check
