#pragma once

#include <functional>
#include <memory>

#include "disk/common/context.hpp"
#include "disk/common/janitor.hpp"
#include "disk/common/store.hpp"
#include "disk/common/writer.hpp"
#include "larder/engine/base.hpp"
#include "larder/engine/thread_pool.hpp"

namespace larder::disk {

// Sends each batch the shortest way through the threads that store.hpp draws.
class DiskEngine : public Engine {
 public:
  using OpenStore = std::function<std::unique_ptr<Store>(Context&)>;

  ~DiskEngine() override;

  larder_progress execute(Batch batch) override;
  void quiesce() override;

 protected:
  DiskEngine(const larder_host& host, const Identity& identity, Settings settings,
             const OpenStore& open_store);

 private:
  larder_progress run_on_read_thread(Batch batch);

  Context context_;
  std::unique_ptr<Store> store_;
  Janitor janitor_;
  Writer writer_;
  ThreadPool read_threads_;
  ThreadPool backup_thread_;  // so that a long backup takes no thread from the reads
};

}  // namespace larder::disk
