#pragma once

#include <array>
#include <string_view>

#include "cookies.hpp"
#include "form.hpp"
#include "key_locks.hpp"
#include "larder/engine/batch.hpp"
#include "task.hpp"
#include "timeline.hpp"

namespace larder::classic {

// What all operations on one engine share.
struct Setting {
  const larder_host& host;
  Form& form;
  const Timeline& timeline;
  const KeyLocks& key_locks;
};

// One reference to an item of the engine.
class Reference {
 public:
  Reference(Form& form, Cookie& cookie) : form_(form), cookie_(cookie) {}
  Reference(const Reference&) = delete;
  Reference& operator=(const Reference&) = delete;
  ~Reference() { release(); }

  void release() {
    if (handle != nullptr) cookie_.release(form_, std::exchange(handle, nullptr));
  }

  void* handle = nullptr;
  larder_item about{};
  std::string_view value;

 private:
  Form& form_;
  Cookie& cookie_;
};

// Carries out one larder_op through the calls of a Form.
class Operation {
 public:
  Operation(const Setting& setting, Batch batch, larder_op& op);
  Operation(const Operation&) = delete;
  Operation& operator=(const Operation&) = delete;

  // Fills in the op, apart from its status and error.
  Task<Outcome> run();

  // Allocates an item that is never stored, and gives the expiry that the engine reports, if any.
  Task<> probe(uint32_t exptime, rel_time_t& reported);

 private:
  struct Write {
    ENGINE_STORE_OPERATION operation;
    uint64_t cas;
    uint32_t flags;
    int64_t expires_at;
    std::string_view value;
  };

  // item_operations.cpp
  Task<Outcome> get();
  Task<Outcome> put();
  Task<Outcome> remove();
  Task<Outcome> join();
  Task<Outcome> count();
  Task<Outcome> count_by_rewriting(const Reference& old);
  Task<Outcome> touch();
  Task<Outcome> touch_by_command();

  // other_operations.cpp
  Task<Outcome> flush();
  Task<Outcome> report_stats();
  Task<Outcome> run_command();
  void begin_exchange(std::string_view request);

  // operation.cpp: the steps that those are made of.
  Task<Outcome> find(Reference& found);
  Task<Outcome> find_if_condition_holds(Reference& found);
  Task<Outcome> drop_if_expired();
  Task<Outcome> allocate(Reference& fresh, size_t bytes, uint32_t flags, uint32_t exptime);
  Task<Outcome> write(Write what);
  Task<Outcome> rewrite(const larder_item& old, Write what);
  Task<Code> erase(Reference& found, uint64_t cas);
  Outcome inspect(Reference& found);
  Outcome deliver(std::string_view value);
  int64_t now() const { return host_.now(&host_); }

  // Makes a call, and repeats it for as long as the engine blocks and then asks for that.
  template <typename Call>
  Task<Code> answer_to(Call call) {
    constexpr int kMaxRepeats = 1000;
    if (cookie_.is_abandoned()) co_return kNeverNotified;
    for (int repeats = 0; repeats < kMaxRepeats; ++repeats) {
      cookie_.expect_notification();
      const Code code = call();
      if (code != ENGINE_EWOULDBLOCK) co_return code;
      const Code status = co_await cookie_.notification();
      if (status != ENGINE_SUCCESS) co_return status;
    }
    co_return kBlocksForever;
  }

  const larder_host& host_;
  Form& form_;
  const Form::Traits& traits_;
  const Timeline& timeline_;
  const KeyLocks& key_locks_;
  Batch batch_;
  larder_op& op_;
  Cookie& cookie_;
  std::array<char, LARDER_MAX_KEY_BYTES + 1> key_;
  Subject subject_;
};

}  // namespace larder::classic
