#include "check/check.hpp"

#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cinttypes>
#include <csignal>
#include <future>
#include <system_error>
#include <thread>

#include "check/checks.hpp"
#include "check/restart_checks.hpp"

namespace larder::check {
namespace {

constexpr std::chrono::seconds kStuckAfter(10);
constexpr std::array kOutcomeNames = {"pass", "FAIL", "unsupported", "not checked"};

constexpr const char* kEarlierPrefix = "earlier-";

using Body = std::function<void(Session&)>;

std::string random_prefix() {
  uint64_t bits = 0;
  if (getentropy(&bits, sizeof bits) != 0) bits = Clock::now().time_since_epoch().count();
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), "larder-check-%016" PRIx64 "-", bits);
  return text.data();
}

Verdict verdict_of(Trial& trial, const Body& body) {
  try {
    Session session(trial);
    body(session);
  } catch (const Verdict& verdict) {
    return verdict;
  } catch (const std::exception& error) {
    return {Outcome::kFailed, "an exception was thrown: " + quote(error.what(), 200)};
  }
  return {Outcome::kPassed, ""};
}

void remove_keys(Session& session, const std::vector<std::string>& keys) {
  // Small batches, each tried whatever came before, so that a broken engine keeps few keys.
  constexpr size_t kBatchOps = 64;
  size_t refused = 0;
  for (size_t first = 0; first < keys.size(); first += kBatchOps) {
    std::vector<Request> requests;
    for (size_t at = first; at < std::min(first + kBatchOps, keys.size()); ++at) {
      requests.push_back(del(keys[at]));
    }
    for (const Reply& reply : session.start(std::move(requests)).finish()) {
      refused += reply.status != LARDER_OK && reply.status != LARDER_NOT_FOUND;
    }
  }
  if (refused == 0) return;
  fail(std::to_string(refused) + " keys that begin with " + session.trial().prefix + " may remain");
}

class Suite {
 public:
  Suite(larder_engine& engine, const larder_host& host, std::string prefix, std::FILE* report)
      : engine_(engine), host_(host), report_(report), prefix_(std::move(prefix)) {}

  // What goes wrong here is left for `run` to find and name.
  bool run_earlier(EarlierRun& earlier) {
    const auto write = [&earlier](Session& session) { write_before_restart(session, earlier); };
    if (attempt(prefix_ + kEarlierPrefix, write).outcome != Outcome::kPassed) return false;
    return attempt(prefix_, quiesce_completes_batches).outcome != Outcome::kFailed;
  }

  bool run(const EarlierRun& earlier) {
    std::fprintf(report_, "Checking the engine %s, with keys that begin with %s\n",
                 quote(engine_.name != nullptr ? engine_.name : "").c_str(), prefix_.c_str());
    run_restart(earlier);
    run_group("Items", item_checks());
    run_group("Optional operations", optional_checks());
    run_group("Batches", batch_checks());
    run_group("The engine as a whole", server_checks());
    run_group("Concurrency", concurrency_checks());
    run_ending();
    std::fprintf(report_, "\n%u passed, %u failed, %u unsupported, %u not checked\n",
                 count(Outcome::kPassed), count(Outcome::kFailed), count(Outcome::kUnsupported),
                 count(Outcome::kNotChecked));
    std::fflush(report_);
    return count(Outcome::kFailed) == 0;
  }

 private:
  unsigned& count(Outcome outcome) { return counts_[static_cast<size_t>(outcome)]; }

  void run_group(const char* title, std::span<const Check> checks) {
    std::fprintf(report_, "\n%s\n", title);
    for (const Check& check : checks) run_check(check);
  }

  void run_check(const Check& check) {
    judge(check.rule, check.need, std::to_string(trials_.size()) + "-", check.run);
  }

  void judge(const char* rule, Need need, const std::string& own_prefix, const Body& body) {
    announce(rule);
    if (stuck_) return conclude({Outcome::kNotChecked, "the engine is stuck"});
    Verdict verdict = attempt(prefix_ + own_prefix, body);
    if (verdict.outcome == Outcome::kUnsupported && need == kRequired) {
      verdict.outcome = Outcome::kFailed;
    }
    conclude(verdict);
  }

  void run_restart(const EarlierRun& earlier) {
    std::fprintf(report_, "\nAfter a restart\n");
    judge("acknowledged writes are all kept, or none is", kOptional, kEarlierPrefix,
          [&earlier](Session& session) { keeps_acknowledged_writes(session, earlier); });
    judge("no CAS is given out again", kOptional, kEarlierPrefix,
          [&earlier](Session& session) { gives_no_cas_again(session, earlier); });
  }

  void run_ending() {
    std::fprintf(report_, "\nEnding\n");
    std::vector<std::string> keys;
    for (const std::string& key : keys_of_earlier_run()) keys.push_back(kEarlierPrefix + key);
    for (Trial& trial : trials_) {
      for (const std::string& key : trial.written_keys()) {
        keys.push_back((trial.prefix + key).substr(prefix_.size()));
      }
    }
    announce("the keys of this check are removed");
    conclude(attempt(prefix_, [keys](Session& session) { remove_keys(session, keys); }));

    run_check({"quiesce completes the pending batches", kOptional, quiesce_completes_batches});

    announce("no batch is used after its end");
    const auto late = std::find_if(blameless_.begin(), blameless_.end(),
                                   [](Trial* trial) { return !trial->complaint().empty(); });
    if (late == blameless_.end()) return conclude({Outcome::kPassed, ""});
    conclude({Outcome::kFailed, (*late)->complaint()});
  }

  // The body has its own thread, which is left behind, with all it holds, if the engine is stuck.
  Verdict attempt(const std::string& prefix, const Body& body) {
    Trial& trial = trials_.emplace_back(engine_, host_, prefix);
    std::packaged_task<Verdict()> task([&trial, body] { return verdict_of(trial, body); });
    std::future<Verdict> verdict = task.get_future();
    std::thread thread(std::move(task));
    while (verdict.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready) {
      if (const char* awaited = trial.abandon_if_stuck(kStuckAfter)) {
        thread.detach();
        stuck_ = true;
        return {Outcome::kFailed,
                "waited " + std::to_string(kStuckAfter.count()) + " seconds for " + awaited};
      }
    }
    thread.join();
    if (const std::string complaint = trial.complaint(); !complaint.empty()) {
      return {Outcome::kFailed, complaint};
    }
    blameless_.push_back(&trial);
    return verdict.get();
  }

  // The rule is shown first, so that the report of an engine that crashes ends with the culprit.
  void announce(const char* rule) {
    std::fprintf(report_, "  %-62s  ", rule);
    std::fflush(report_);
  }

  void conclude(const Verdict& verdict) {
    ++count(verdict.outcome);
    std::fprintf(report_, "%s\n", kOutcomeNames[static_cast<size_t>(verdict.outcome)]);
    if (verdict.outcome != Outcome::kPassed) std::fprintf(report_, "      %s\n", verdict.what());
  }

  larder_engine& engine_;
  const larder_host& host_;
  std::FILE* report_;
  const std::string prefix_;
  std::deque<Trial> trials_;
  std::vector<Trial*> blameless_;  // those with no complaint when they ended
  std::array<unsigned, kOutcomeNames.size()> counts_{};
  bool stuck_ = false;
};

// Never freed: a broken engine may call a batch even while the process exits.
Suite& new_suite(larder_engine& engine, const larder_host& host, const std::string& prefix,
                 std::FILE* report) {
  static auto& suites = *new std::deque<Suite>;
  return suites.emplace_back(engine, host, prefix, report);
}

[[noreturn]] void be_earlier_run(const EngineRun& run, const std::string& prefix,
                                 EarlierRun& earlier) try {
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  run([&](larder_engine& engine, const larder_host& host) {
    earlier.has_written = new_suite(engine, host, prefix, nullptr).run_earlier(earlier);
    if (!earlier.has_written) std::_Exit(EXIT_FAILURE);
  });
  earlier.has_ended = true;
  std::fflush(nullptr);  // an engine may count on `exit` for that
  std::_Exit(EXIT_SUCCESS);
} catch (const std::exception&) {
  std::_Exit(EXIT_FAILURE);  // the second start names the cause
}

}  // namespace

void check_engine(const EngineRun& run, std::FILE* report) {
  const std::string prefix = random_prefix();
  void* shared =
      mmap(nullptr, sizeof(EarlierRun), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  std::fflush(nullptr);
  const pid_t child = shared != MAP_FAILED ? fork() : -1;
  if (child < 0) throw std::system_error(errno, std::generic_category(), "cannot start a process");
  auto& earlier = *static_cast<EarlierRun*>(shared);
  if (child == 0) be_earlier_run(run, prefix, earlier);
  while (waitpid(child, nullptr, 0) < 0 && errno == EINTR) {
  }
  run([&](larder_engine& engine, const larder_host& host) {
    if (!new_suite(engine, host, prefix, report).run(earlier)) std::_Exit(EXIT_FAILURE);
  });
}

}  // namespace larder::check
