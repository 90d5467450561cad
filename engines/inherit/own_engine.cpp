#include "inherit/own_engine.hpp"

#include <array>
#include <memory>

#include "tier/relay.hpp"

namespace larder::inherit {
namespace {

// A batch that delivers into an Output.
struct OwnBatch : larder_batch {
  OwnBatch(const larder_host& host, OwnEngine::Output& into)
      : larder_batch{.struct_bytes = sizeof(larder_batch),
                     .now = host.now(&host),
                     .wall_lead = host.wall_lead(&host)},
        output(into) {
    value_buffer = [](larder_batch* self, larder_op*, size_t bytes) {
      std::string& value = from(self).output.value;
      value.resize(value.size() + bytes);
      return value.data() + value.size() - bytes;
    };
    lend_value = [](larder_batch* self, larder_op*, const char* data, size_t bytes,
                    void (*release)(void*), void* context) {
      from(self).output.value.append(data, bytes);
      if (release != nullptr) from(self).loans.emplace_back(context, release);
    };
    emit_key = [](larder_batch* self, const char* key, size_t bytes, const larder_item*) {
      from(self).output.keys.emplace_back(key, bytes);
    };
    emit_stat = [](larder_batch* self, const char* name, size_t name_bytes, const char* value,
                   size_t value_bytes) {
      from(self).output.stats[{name, name_bytes}] = {value, value_bytes};
    };
  }

  static OwnBatch& from(larder_batch* batch) { return *static_cast<OwnBatch*>(batch); }

  OwnEngine::Output& output;
  std::vector<std::unique_ptr<void, void (*)(void*)>> loans;  // the lender may hold a lock
  std::function<void()> on_complete;
};

struct ClientsBatch : tier::Relay {
  using Relay::Relay;
  std::function<void()> on_complete;
};

// See OwnEngine::execute_first. If it is pending, it deletes itself.
class FirstOperation final : public tier::Relay {
 public:
  FirstOperation(Shared& shared, Batch outer) : Relay(outer, {}), shared_(shared) {
    both_ = {outer.ops()[0], &restore_};
    if (both_[0]->kind == LARDER_OP_FLUSH) record_ = shared.record.get();
    restore_ = operation(LARDER_OP_PUT, kRecordKey, record_);
    ops = both_.data();
    op_count = record_.empty() ? 1 : 2;
    emit_key = [](larder_batch* self, const char* key, size_t bytes, const larder_item* item) {
      if (std::string_view(key, bytes) != kRecordKey)
        from(self).outer_.emit_key({key, bytes}, *item);
    };
    emit_stat = [](larder_batch* self, const char* name, size_t name_bytes, const char* value,
                   size_t value_bytes) {
      from(self).pass_stat({name, name_bytes}, {value, value_bytes});
    };
    complete = [](larder_batch* self) {
      const Batch batch = from(self).outer_;
      delete &from(self);
      batch.complete();
    };
  }

 private:
  static FirstOperation& from(larder_batch* batch) { return *static_cast<FirstOperation*>(batch); }

  void pass_stat(std::string_view name, std::string_view value) const {
    const uint64_t count = name == "curr_items" ? parse_number<uint64_t>(value).value_or(0) : 0;
    count > 0 && shared_.has_record ? outer_.emit_stat(name, count - 1)
                                    : outer_.emit_stat(name, value);
  }

  const Shared& shared_;
  std::string record_;
  larder_op restore_{};
  std::array<larder_op*, 2> both_{};
};

}  // namespace

larder_op operation(larder_op_kind kind, std::string_view key, std::string_view value) {
  return {.kind = static_cast<uint8_t>(kind),
          .key_bytes = static_cast<uint16_t>(key.size()),
          .key = key.data(),
          .value = value.data(),
          .item = {.value_bytes = static_cast<uint32_t>(value.size())}};
}

template <typename Call>
Task OwnEngine::await(Call& call) {
  if (shared_.scheduler.is_stopping()) {
    Batch(call).fail_remaining(kStopping);
    co_return;
  }
  Wait wait(shared_.scheduler);
  call.on_complete = [&scheduler = shared_.scheduler, &wait] {
    scheduler.post([&wait] { wait.arrive(); });
  };
  call.complete = [](larder_batch* self) {
    std::function(static_cast<Call*>(self)->on_complete)();
  };
  if (engine_.execute(&engine_, &call) == LARDER_PENDING) wait.expect();
  co_await wait;
}

Task OwnEngine::run(std::span<larder_op> ops, Output* output) {
  Output unwanted;
  std::vector<larder_op*> left;
  for (larder_op& op : ops) left.push_back(&op);
  while (!left.empty()) {
    OwnBatch call(shared_.host, output != nullptr ? *output : unwanted);
    call.ops = left.data();
    call.op_count = static_cast<uint32_t>(left.size());
    if (engine_.open_session != nullptr) call.session = engine_.open_session(&engine_, -1);
    co_await await(call);
    if (engine_.close_session != nullptr) engine_.close_session(&engine_, call.session);
    // What had to wait for memory, or was not reached, goes again.
    std::erase_if(left, [](larder_op* op) {
      if (op->status == LARDER_WAIT) op->status = LARDER_NOT_RUN;
      return op->status != LARDER_NOT_RUN;
    });
    if (!left.empty()) co_await shared_.scheduler.sleep();
  }
}

Task OwnEngine::read_stats(Stats& stats) {
  std::array ops{operation(LARDER_OP_STATS, "")};
  Output output;
  if (supports(LARDER_OP_STATS)) co_await run(ops, &output);
  stats = std::move(output.stats);
}

Task OwnEngine::run_for(Batch batch, std::span<larder_op* const> ops) {
  ClientsBatch call(batch, ops);
  co_await await(call);
}

larder_progress OwnEngine::execute_first(Batch batch) {
  if (!supports(static_cast<larder_op_kind>(batch.ops()[0]->kind))) {
    batch.ops()[0]->status = LARDER_UNSUPPORTED;
    return LARDER_DONE;
  }
  auto* call = new FirstOperation(shared_, batch);
  if (engine_.execute(&engine_, call) == LARDER_PENDING) return LARDER_PENDING;
  delete call;
  return LARDER_DONE;
}

}  // namespace larder::inherit
