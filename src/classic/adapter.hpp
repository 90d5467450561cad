#pragma once

#include <atomic>
#include <memory>
#include <optional>

#include "cookies.hpp"
#include "form.hpp"
#include "larder/engine/base.hpp"
#include "operation.hpp"
#include "server_api.hpp"
#include "timeline.hpp"

namespace larder::classic {

// A classic engine that has been initialised, and what it depends on.
struct Instance {
  Timeline timeline;
  std::unique_ptr<server_api::Binding> binding;
  std::unique_ptr<Form> form;
};

class Adapter final : public Engine {
 public:
  Adapter(const larder_host& host, Instance instance);

  larder_progress execute(Batch batch) override;
  void quiesce() override;
  void* open_session(int socket) override { return &cookies_.open(socket); }
  void close_session(void* session) override { cookies_.close(Cookie::from(session)); }

  // Whether the engine converts the expiry that `allocate` is given, as only 1.6-beta does. Nothing
  // if it does not show. Stores no item. Call it before any batch.
  std::optional<bool> converts_expiry();

 private:
  Task<> run(Batch batch);
  Task<Outcome> run_locked(Batch batch, larder_op& op);

  Instance instance_;
  KeyLocks key_locks_;
  Setting setting_;
  std::atomic<bool> keeps_cas_ = false;  // as far as the engine has shown
  std::atomic<bool> stopping_ = false;
  Cookies cookies_;
};

}  // namespace larder::classic
