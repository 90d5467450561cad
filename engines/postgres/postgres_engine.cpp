// The PostgreSQL engine. Workers put batches in the JobQueue and go on. Each Runner has a thread
// and a connection, takes whatever has gathered while it was busy, and serves it in one
// transaction.
#include <algorithm>
#include <deque>
#include <optional>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "follower.hpp"
#include "held_keys.hpp"
#include "job_queue.hpp"
#include "kit/chore.hpp"
#include "larder/engine/base.hpp"
#include "runner.hpp"
#include "schema.hpp"
#include "shared.hpp"

namespace larder::postgres {
namespace {

constexpr std::chrono::seconds kStartTimeout(30);
constexpr std::chrono::seconds kStopTimeout(3);

Settings read_settings(const larder_host& host, Config& config) {
  // A message to the database holds 1 GiB at most, and several values.
  constexpr uint32_t kMaxValueBytes = 256 << 20;
  Settings settings{
      .keywords = parse_url(environment_names_database() ? config.text("url").value_or("")
                                                         : config.required("url")),
      .table = config.text("table", "larder"),
      .timeout = std::chrono::milliseconds(config.number("timeout_ms", 5000, 50, 3'600'000)),
      .readers = config.number("readers", 2, 1, 64),
      .writers = config.number("writers", 2, 1, 64),
      .max_queued = config.number("max_queued", 16'384, 1, 1'000'000),
      .prepare = config.boolean("prepare", true),
      .salvage = config.boolean("salvage", false),
      .purge_hold = std::chrono::seconds(config.number("purge_hold_s", 3600, 0, 2'592'000)),
      .max_stale = std::chrono::milliseconds(config.number("max_stale_ms", 250, 20, 3'600'000))};
  config.reject_unknown();
  if (settings.table.empty() || settings.table.size() > kMaxTableNameBytes) {
    throw ConfigError("'table' must be a name of 1 to " + std::to_string(kMaxTableNameBytes) +
                      " bytes");
  }
  if (host.max_value_bytes > kMaxValueBytes) throw ConfigError("-I may be 256m at most");
  return settings;
}

class PostgresEngine final : public Engine {
 public:
  PostgresEngine(const larder_host& host, Config& config)
      : Engine(host, "postgres", "A durable store in PostgreSQL, which servers may share",
               {LARDER_OP_APPEND, LARDER_OP_PREPEND, LARDER_OP_INCREMENT, LARDER_OP_DECREMENT,
                LARDER_OP_TOUCH, LARDER_OP_FLUSH, LARDER_OP_SCAN, LARDER_OP_SCAN_PREFIX,
                LARDER_OP_STATS}),
        shared_(host, read_settings(host, config)) {
    open_table();
    connect();
    try {
      for (Runner& runner : runners_) threads_.emplace_back([&runner] { runner.run(); });
      watchman_.emplace("larder-watch", [this] { return watch_queue(); });
      if (follower_) following_.emplace("larder-follow", [this] { return follower_->step(); });
    } catch (...) {
      stop();
      throw;
    }
  }

  ~PostgresEngine() override { stop(); }

  larder_progress execute(Batch batch) override {
    queue_.submit(Job(batch));
    return LARDER_PENDING;
  }

  void quiesce() override {
    shared_.give_up_at = steady_now() + kStopTimeout;
    stop();
  }

 private:
  void stop() {
    shared_.running.stop();
    queue_.close();
  }

  void open_table() {
    PqConnection connection(shared_.settings.keywords, shared_.give_up_at);
    try {
      shared_.names = open_schema(connection, shared_);
      for (const sql::Statements statements : {sql::of_runner(), sql::of_follower()}) {
        for (const sql::Statement* statement : statements) {
          shared_.sql[statement] = shared_.names.expand(connection, statement->text);
        }
      }
    } catch (const DatabaseError& error) {
      throw std::runtime_error("cannot open or create the table '" + shared_.settings.table +
                               "': " + error.what());
    }
    const Time deadline = steady_now() + kStartTimeout;
    if (connection.ask("SHOW fsync", {}, deadline).bytes(0, 0) == "off") {
      shared_.log.write(LARDER_LOG_WARNING,
                        "fsync is off, so a crash can lose acknowledged writes");
    }
  }

  void connect() {
    std::vector<Lane> lanes(shared_.settings.readers, kReadLane);
    lanes.insert(lanes.end(), shared_.settings.writers, kWriteLane);
    lanes.insert(lanes.end(), {kHeldLane, kTableLane});
    try {
      for (const Lane lane : lanes) runners_.emplace_back(shared_, queue_, held_keys_, lane);
      runners_.back().transactor().rehearse(steady_now() + kStartTimeout);
      if (shared_.tier.has_tier()) follower_.emplace(shared_);
    } catch (const DatabaseError& error) {
      if (error.sqlstate != "42P05" && error.sqlstate != "26000") throw;
      throw std::runtime_error(std::string(error.what()) +
                               "; behind a pooler in transaction mode, set prepare=false");
    }
  }

  // Runners may all be stuck, in a lookup of a host name for one, so they cannot do this.
  Duration watch_queue() {
    queue_.shed();
    held_keys_.recall_freed();
    return std::min(shared_.settings.timeout / 8, std::chrono::milliseconds(100));
  }

  Shared shared_;
  JobQueue queue_{shared_};
  HeldKeys held_keys_{queue_};
  std::deque<Runner> runners_;
  std::optional<Follower> follower_;
  // Last, so that they end first.
  std::vector<std::jthread> threads_;
  std::optional<kit::Chore> watchman_;
  std::optional<kit::Chore> following_;
};

}  // namespace
}  // namespace larder::postgres

LARDER_EXPORT_ENGINE(larder::postgres::PostgresEngine)
LARDER_EXPORT_SETTINGS(larder::postgres::read_settings)
