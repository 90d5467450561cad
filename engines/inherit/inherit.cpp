// An engine that covers another while a cache moves into it from old servers. It has three stages:
//
//   passing  The old servers hold the truth, and get every operation on an item (passing.hpp).
//   moving   The own engine holds it. A key moves before its first operation (mover.hpp), and a
//            sweep moves the rest (sweep.hpp).
//   done     Batches go straight to the own engine.
#include "inherit/inherit.hpp"

#include <future>
#include <random>
#include <thread>

#include "client/wire/text.hpp"
#include "common/lines.hpp"
#include "inherit/orders.hpp"
#include "inherit/passing.hpp"
#include "inherit/scans.hpp"
#include "inherit/sweep.hpp"
#include "kit/cover.hpp"

namespace larder::inherit {
namespace {

using namespace std::chrono_literals;

std::vector<client::Endpoint> old_servers_of(const Settings& settings) {
  const auto servers = client::parse_servers(settings.from);
  if (!servers) throw std::runtime_error(servers.error().message);
  if (servers->empty()) throw std::runtime_error("the list names no server");
  std::set<std::string> names;
  for (const client::Endpoint& server : *servers) {
    const std::string name = client::in_quotes(server.name());
    if (!server.is_unix() && !kit::Address::parse(server.name(), 0)) {
      throw std::runtime_error(name + " is no address");
    }
    if (!names.insert(name).second) throw std::runtime_error(name + " is in the list twice");
  }
  return *servers;
}

std::optional<kit::TlsClient> tls_of(const Settings& settings) {
  if (!settings.uses_tls) return std::nullopt;
  return kit::TlsClient({settings.tls_ca, settings.tls_certificate, settings.tls_key});
}

std::string random_id() {
  std::random_device random;
  return std::to_string(uint64_t{random()} << 32 | random() | uint64_t{1} << 63);
}

class Heir final : public kit::Cover {
 public:
  Heir(const larder_host& host, larder_engine& own, const Settings& settings,
       std::function<void()> on_done)
      : Cover(host, own, {LARDER_OP_STATS}),
        on_done_(std::move(on_done)),
        shared_{host, settings, tls_of(settings), random_id()},
        pool_(shared_, old_servers_of(settings)) {
    larder_engine::execute = [](larder_engine* self, larder_batch* batch) {
      Heir& heir = *static_cast<Heir*>(self);
      const bool goes_straight =
          heir.shared_.stage == Stage::kDone && larder_names_an_item(batch->ops[0]) != 0;
      return goes_straight ? heir.covered_.execute(&heir.covered_, batch)
                           : heir.execute_guarded_(self, batch);
    };
    thread_ = std::thread([this] {
      pthread_setname_np(pthread_self(), "larder-inherit");
      for (auto chore : {&Heir::keep_record, &Heir::watch_old_servers, &Heir::sweep}) {
        scheduler_.spawn((this->*chore)());
      }
      scheduler_.run();
    });
  }

  ~Heir() override {
    stop();
    thread_.join();
    covered_.destroy(&covered_);
  }

  larder_progress execute(Batch batch) override {
    const larder_op& first = *batch.ops()[0];
    const bool is_ours = larder_names_an_item(&first) != 0 || Orders::is_one(first) ||
                         (is_scan(first) && Scans::continues_one(first));
    const bool concerns_items =
        is_scan(first) || first.kind == LARDER_OP_FLUSH || first.kind == LARDER_OP_CUSTOM;
    if (!is_ours && (!concerns_items || shared_.stage == Stage::kDone)) return execute_first(batch);
    scheduler_.post([this, batch] { scheduler_.spawn(serve(batch)); });
    return LARDER_PENDING;
  }

  void quiesce() override {
    stop();
    if (covered_.quiesce != nullptr) covered_.quiesce(&covered_);
  }

 private:
  static bool is_scan(const larder_op& op) {
    return op.kind == LARDER_OP_SCAN || op.kind == LARDER_OP_SCAN_PREFIX;
  }

  // From its return on, the own engine gets no more batches.
  void stop() {
    if (std::exchange(is_stopped_, true)) return;
    scheduler_.post([this] {
      scheduler_.stop();
      for (OldServer& server : pool_) server.connection.close();
      stopped_.set_value();
    });
    has_stopped_.wait();
  }

  larder_progress execute_first(Batch batch) {
    larder_op& op = *batch.ops()[0];
    if (op.kind != LARDER_OP_STATS || op.key_bytes != 0) return own_.execute_first(batch);
    report_progress(shared_, batch);
    if (own_.supports(LARDER_OP_STATS)) return own_.execute_first(batch);
    op.status = LARDER_OK;
    return LARDER_DONE;
  }

  bool must_wait(const larder_op& first) {
    const Stage stage = shared_.stage;
    if (scheduler_.is_stopping()) return false;
    if (stage == Stage::kUnknown) return keeper_.refusal() == nullptr;
    // Nobody could list each key once while keys move.
    if (stage == Stage::kMoving && is_scan(first) && !Scans::continues_one(first)) {
      return std::ranges::all_of(pool_, &std::string::empty, &OldServer::trouble);
    }
    return pool_.is_opening();
  }

  Task serve(Batch batch) {
    larder_op& first = *batch.ops()[0];
    while (must_wait(first)) co_await scheduler_.sleep();
    const Stage stage = shared_.stage;
    if (scheduler_.is_stopping()) {
      batch.fail_remaining(kStopping);
    } else if (Orders::is_one(first)) {
      co_await orders_.obey(batch, first);
    } else if (stage == Stage::kUnknown) {
      batch.fail_remaining(keeper_.refusal());
    } else if (larder_names_an_item(&first) != 0) {
      // An engine that counts from 1 could later give a key the CAS that it has on the old server.
      passing_.cas_mask = keeper_.counts_cas_from_one() ? uint64_t{1} << 63 : 0;
      Task work = stage == Stage::kPassing ? passing_.run(batch) : mover_.run(batch);
      co_await work;
    } else if (is_scan(first) && (stage == Stage::kPassing || Scans::continues_one(first))) {
      co_await scans_.step(batch, first);
    } else if (first.kind == LARDER_OP_FLUSH) {
      co_await passing_.flush(batch, first);
      co_await mover_.settle();
    } else if (stage != Stage::kDone) {
      fail(first, "not until the takeover is done");
    }
    if (first.status == LARDER_NOT_RUN && scheduler_.is_stopping()) fail(first, kStopping);
    if (first.status != LARDER_NOT_RUN || own_.execute_first(batch) == LARDER_DONE)
      batch.complete();
  }

  Task keep_record() {
    while (!scheduler_.is_stopping()) {
      co_await keeper_.tend();
      const Stage stage = shared_.stage;
      co_await scheduler_.sleep(stage == Stage::kDone      ? 2s
                                : stage == Stage::kUnknown ? 100ms
                                                           : 500ms);
      scans_.tidy();
    }
  }

  // Finds a server that hangs before a client does, and a circle that closed after the greeting.
  Task watch_old_servers() {
    while (!scheduler_.is_stopping() && shared_.stage != Stage::kDone) {
      co_await scheduler_.sleep(500ms);
      co_await passing_.return_claims();
      Wait wait(scheduler_);
      std::string ancestors;
      for (OldServer& server : pool_) {
        Connection& connection = server.connection;
        if (connection.facts.ancestors.empty()) {
          connection.ask(wait, [](const Reply*) { return true; }) += "mn\r\n";
        } else {
          if (connection.fault().empty()) ancestors += ',' + connection.facts.ancestors;
          connection.refresh(wait);
        }
      }
      shared_.ancestors.set(ancestors);
      co_await wait;
    }
  }

  Task sweep() {
    while (!scheduler_.is_stopping() && shared_.stage != Stage::kDone) {
      co_await scheduler_.sleep(shared_.stage == Stage::kMoving ? 500ms : 20ms);
      while (pool_.is_opening()) co_await scheduler_.sleep();
      if (shared_.stage == Stage::kMoving) co_await sweep_all();
    }
    // By then larderctl has stopped asking, too.
    for (const auto pause : {100ms, 2000ms}) {
      co_await scheduler_.sleep(pause);
      if (!scheduler_.is_stopping()) on_done_();
    }
  }

  Task sweep_all() {
    // Behind this, the old servers have done all that was passed on, and list what it stored.
    Wait wait(scheduler_);
    std::set<const OldServer*> caught_up;
    for (OldServer& server : pool_) {
      server.connection.refresh(wait);
      server.connection.ask(wait, [&](const Reply* reply) {
        if (reply != nullptr) caught_up.insert(&server);
        return true;
      }) += "mn\r\n";
    }
    co_await wait;
    shared_.keys_total = shared_.keys_seen.load();
    for (const OldServer* server : caught_up) {
      shared_.keys_total += number_in(server->connection.facts.stats, "curr_items");
    }

    const Share share = Share::parse(keeper_.record().share).value_or(Share());
    for (OldServer& server : pool_) {
      if (server.is_finished) continue;
      Sweep pass(shared_, pool_, own_, mover_, server, share);
      if (caught_up.contains(&server)) co_await pass.run();
      server.trouble = caught_up.contains(&server) ? pass.failure() : kUnreachable;
      if (server.trouble.empty() && pass.is_in_doubt()) continue;
      if (server.trouble.empty()) {
        Record progress = keeper_.record();
        progress.finished.insert(server.name);
        co_await keeper_.advance(progress);
      } else if (!server.is_finished && !scheduler_.is_stopping()) {
        shared_.log.warn(server.name + ": " + server.trouble);
      }
    }
    if (!std::ranges::all_of(pool_, &OldServer::is_finished)) co_return;
    // No move can start now, and none may land after batches have begun to go straight.
    co_await mover_.settle();
    Record progress = keeper_.record();
    progress.stage = Stage::kDone;
    co_await keeper_.advance(progress);
  }

  const decltype(larder_engine::execute) execute_guarded_ = larder_engine::execute;
  const std::function<void()> on_done_;
  Shared shared_;
  Scheduler& scheduler_ = shared_.scheduler;
  OldPool pool_;
  OwnEngine own_{shared_, covered_};
  Keeper keeper_{shared_, pool_, own_};
  Passing passing_{shared_, pool_};
  Scans scans_{shared_, pool_};
  Mover mover_{shared_, pool_, own_};
  Orders orders_{shared_, pool_, own_, keeper_};
  bool is_stopped_ = false;
  std::promise<void> stopped_;
  std::future<void> has_stopped_ = stopped_.get_future();
  std::thread thread_;
};

}  // namespace

uint64_t first_cas() {
  return kLeastFirstCas + uint64_t{std::random_device()()} * (kLeastFirstCas >> 32);
}

void check(const Settings& settings) {
  old_servers_of(settings);
  tls_of(settings);
  if (settings.user.empty() != settings.password_file.empty()) {
    throw std::runtime_error("--inherit-user and --inherit-password-file go together");
  }
  if (client::needs_base64(settings.user)) throw std::runtime_error("a user's name is one word");
  if (!settings.user.empty()) read_password_file(settings.password_file);
}

larder_engine* cover(const larder_host& host, larder_engine* own, const Settings& settings,
                     std::function<void()> on_done) {
  if (settings.from.empty()) return own;
  try {
    check(settings);  // as the user that the server has become
    return new Heir(host, *own, settings, std::move(on_done));
  } catch (const std::exception& error) {
    own->destroy(own);
    throw std::runtime_error("--inherit: " + std::string(error.what()));
  }
}

}  // namespace larder::inherit
