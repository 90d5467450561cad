// An engine that is as awkward as the interface allows, and aborts if the host breaks its side.
//
// Settings:
//   completion=mixed|inline|early|late  early is before `execute` returns; late is out of order
//   seed=N
//   abi_version=N                       the version to claim
//   claims_all=true                     lists the optional operations, which it can only fail
//   ignores_quiesce=true
//   keeps_sessions=false
//   largest=N                           a longer value is LARDER_TOO_LARGE
//   predates_foresee=true               claims the struct size of an engine built without it
//
// The key "sleep" holds up its worker for 0.4 s.
// A batch with a key that starts with "stall" waits to be released. Tests give orders as `stats`:
//   stats release KEY
//   stats foreseen                      reports each hint since the last such order
//   stats fail KIND STATUS              from now on; numbers from engine.h; LARDER_OK heals
#include <array>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <thread>
#include <vector>

#include "larder/engine/base.hpp"
#include "shuffler.hpp"

extern "C" decltype(larder_create_engine) create_example_engine;

namespace larder::fault {
namespace {

// As the status to fail with.
constexpr uint32_t kThrow = 100;

void require(bool holds, const char* promise) {
  if (holds) return;
  std::fprintf(stderr, "the host broke a promise: %s\n", promise);
  std::abort();
}

struct Session {
  std::atomic<bool> busy = false;
};

// One operation of a batch as a batch of its own, so that other connections get in between.
struct Slice : larder_batch {
  Slice(Batch of, larder_op* const& only) : larder_batch{}, whole(of) {
    op_count = 1;
    ops = &only;
    now = whole.now();
    value_buffer = [](larder_batch* self, larder_op* op, size_t bytes) {
      return static_cast<Slice*>(self)->whole.value_buffer(*op, bytes);
    };
  }

  Batch whole;
};

class FaultEngine final : public Engine {
 public:
  FaultEngine(const larder_host& host, Config& config)
      : Engine(host, "fault", "Delays, stalls and fails on demand", {LARDER_OP_STATS}),
        completion_(config.choice("completion", {"mixed", "inline", "early", "late"})),
        ignores_quiesce_(config.boolean("ignores_quiesce", false)),
        keeps_sessions_(config.boolean("keeps_sessions", true)),
        largest_bytes_(config.number("largest", UINT32_MAX)),
        items_(create_example_engine(&host, "", nullptr, 0),
               [](larder_engine* items) { items->destroy(items); }),
        shuffler_(static_cast<unsigned>(config.number("seed", 1))) {
    abi_version = static_cast<uint32_t>(config.number("abi_version", LARDER_ABI_VERSION));
    if (config.boolean("claims_all", false)) operations = LARDER_OP_BIT(LARDER_OP_CUSTOM) - 1;
    for (auto& status : forced_) status = LARDER_OK;
    if (config.boolean("predates_foresee", false)) struct_bytes = offsetof(larder_engine, foresee);
    foresee = [](larder_engine* self, const larder_key* keys, size_t count) {
      static_cast<FaultEngine*>(self)->note_hint({keys, count});
    };
  }

  ~FaultEngine() override { require(sessions_ == 0, "no session is open at destroy"); }

  larder_progress execute(Batch batch) override {
    require(!quiesced_, "no batch follows quiesce");
    if (forced_[batch.ops()[0]->kind] == kThrow) throw std::runtime_error("told to throw");
    require(!set_busy(batch, true), "a connection has one batch in flight");
    if (stall(batch)) return LARDER_PENDING;
    if (key_of(*batch.ops()[0]) == "sleep")
      std::this_thread::sleep_for(std::chrono::milliseconds(400));

    const char* const kChoices[] = {"inline", "early", "late"};
    const std::string_view completion =
        completion_ == "mixed" ? kChoices[shuffler_.random_below(3)] : completion_.c_str();
    if (completion == "inline") {
      run(batch);
      return LARDER_DONE;
    }
    if (completion == "early") {
      run(batch);
      batch.complete();
    } else {
      run_later(batch);
    }
    return LARDER_PENDING;
  }

  void quiesce() override {
    quiesced_ = true;
    if (ignores_quiesce_) return;
    const std::lock_guard lock(mutex_);
    for (const auto& [key, batch] : std::exchange(stalled_, {})) {
      batch.fail_remaining("stopping");
      set_busy(batch, false);
      batch.complete();
    }
  }

  void* open_session(int /*socket*/) override {
    if (!keeps_sessions_) return nullptr;
    ++sessions_;
    return new Session;
  }

  void close_session(void* opened) override {
    if (!keeps_sessions_) return;
    const std::unique_ptr<Session> session(static_cast<Session*>(opened));
    require(!session->busy, "a session is closed after its last batch");
    --sessions_;
  }

 private:
  // Returns what it was.
  static bool set_busy(Batch batch, bool busy) {
    auto* session = static_cast<Session*>(batch.session());
    return session != nullptr && session->busy.exchange(busy);
  }

  void note_hint(std::span<const larder_key> keys) {
    constexpr size_t kMaxHints = 100;
    require(!quiesced_, "no hint follows quiesce");
    require(!keys.empty() && keys.size() <= LARDER_MAX_BATCH_OPS, "a hint has some keys");
    std::string hint;
    for (const larder_key& key : keys) {
      require(key.bytes != 0 && key.bytes <= LARDER_MAX_KEY_BYTES, "a hint holds keys");
      hint.append(hint.empty() ? "" : ",").append(key.data, key.bytes);
    }
    const std::lock_guard lock(mutex_);
    if (hints_.size() < kMaxHints) hints_.push_back(hint);
  }

  bool stall(Batch batch) {
    for (const larder_op* op : batch.ops()) {
      if (!key_of(*op).starts_with("stall")) continue;
      const std::lock_guard lock(mutex_);
      stalled_.emplace(key_of(*op), batch);
      return true;
    }
    return false;
  }

  void run_later(Batch batch) {
    shuffler_.add([this, batch] {
      run(batch);
      batch.complete();
    });
  }

  void run(Batch batch) {
    for (larder_op* const& op : batch.ops()) {
      if (op != batch.ops()[0] && batch.full()) break;
      ++(op->kind == LARDER_OP_PUT ? puts_ : others_);
      if (const uint32_t status = forced_[op->kind]; status != LARDER_OK) {
        fail_midway(batch, *op, status);
      } else if (op->kind == LARDER_OP_STATS) {
        op->status = obey(batch, std::string(key_of(*op))) ? LARDER_OK : LARDER_NOT_FOUND;
      } else if (op->kind > LARDER_OP_REMOVE) {
        op->status = LARDER_UNSUPPORTED;
      } else if (op->item.value_bytes > largest_bytes_) {
        op->status = LARDER_TOO_LARGE;
      } else {
        Slice slice(batch, op);
        items_->execute(items_.get(), &slice);
      }
    }
    set_busy(batch, false);
  }

  // The client must see neither the piece of a value, nor the cause as two lines.
  static void fail_midway(Batch batch, larder_op& op, uint32_t status) {
    if (op.kind == LARDER_OP_GET) require(batch.copy_value(op, "half a value"), "there is room");
    op.status = status;
    op.error = "told\r\nto fail";
  }

  bool obey(Batch batch, const std::string& order) {
    const std::lock_guard lock(mutex_);
    unsigned kind = 0;
    unsigned status = 0;
    if (order.empty()) {
      batch.emit_stat("stalled", stalled_.size());
      batch.emit_stat("sessions", sessions_);
      batch.emit_stat("puts", puts_);
      batch.emit_stat("operations", puts_ + others_);
    } else if (order == "foreseen") {
      size_t number = 0;
      for (const std::string& hint : std::exchange(hints_, {})) {
        batch.emit_stat(std::to_string(number++), hint);
      }
    } else if (order.starts_with("release ")) {
      const auto released = stalled_.extract(order.substr(order.find(' ') + 1));
      if (!released) return false;
      run_later(released.mapped());
    } else if (std::sscanf(order.c_str(), "fail %u %u", &kind, &status) == 2) {
      forced_.at(kind) = status;
    } else {
      return false;
    }
    return true;
  }

  const std::string completion_;
  const bool ignores_quiesce_;
  const bool keeps_sessions_;
  const uint64_t largest_bytes_;
  const std::unique_ptr<larder_engine, void (*)(larder_engine*)> items_;
  std::array<std::atomic<uint32_t>, LARDER_OP_CUSTOM + 1> forced_;
  std::atomic<uint64_t> sessions_ = 0;
  std::atomic<uint64_t> puts_ = 0;
  std::atomic<uint64_t> others_ = 0;
  std::atomic<bool> quiesced_ = false;
  std::mutex mutex_;
  std::multimap<std::string, Batch> stalled_;
  std::vector<std::string> hints_;
  Shuffler shuffler_;  // last, since its threads use the rest
};

}  // namespace
}  // namespace larder::fault

LARDER_EXPORT_ENGINE(larder::fault::FaultEngine)
