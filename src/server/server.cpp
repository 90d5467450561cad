#include "server/server.hpp"

#include <link.h>
#include <sys/mman.h>
#include <unistd.h>

#include <chrono>
#include <cstdlib>
#include <future>

#include "access/gate.hpp"
#include "base/log.hpp"
#include "memory/entry.hpp"
#include "server/process.hpp"

namespace larder::server {

namespace {

// What the process holds beside -m must stay under the greater of 12 MiB and 5% of it.
BufferBudget budget_for(const options::Options& options) {
  constexpr uint64_t kMiB = 1 << 20;
  constexpr uint64_t kBusyWorkerBytes = kMiB / 2;
  const bool is_frugal =
      options.threads * kBusyWorkerBytes > std::max(2 * kMiB, options.memory_bytes / 32);
  return {options.buffer_limit_bytes, std::max(kMiB / 2, options.memory_bytes / 128), is_frugal};
}

// Symbol and relocation tables, 2 MiB in all, are read by the loader and then hardly again. The
// system reads back any page that is.
void release_loader_pages() {
  const auto release = [](dl_phdr_info* library, size_t, void*) {
    const auto page_bytes = static_cast<size_t>(getpagesize());
    for (const auto& segment : std::span(library->dlpi_phdr, library->dlpi_phnum)) {
      if (segment.p_type != PT_LOAD || segment.p_offset != 0 || segment.p_flags != PF_R) continue;
      // NOLINTNEXTLINE(performance-no-int-to-ptr)
      madvise(reinterpret_cast<void*>(library->dlpi_addr + segment.p_vaddr),
              segment.p_filesz / page_bytes * page_bytes, MADV_DONTNEED);
    }
    return 0;
  };
  dl_iterate_phdr(release, nullptr);
}

}  // namespace

host::Engine::Options engine_options(const options::Options& options, telemetry::Insight* insight,
                                     const access::RightsFile* rights) {
  std::function<uint64_t(std::string_view)> tenant_of;
  if (rights != nullptr) tenant_of = std::bind_front(&access::RightsFile::tenant_of, rights);
  return {.choice = options.engine,
          .memory_bytes = options.memory_bytes,
          .max_value_bytes = options.max_value_bytes,
          .worker_threads = options.threads,
          .may_evict = options.may_evict,
          .on_eviction =
              [insight](std::string_view key, const larder_item& item) {
                if (insight != nullptr) insight->saw_eviction(key, item);
              },
          .on_shutdown_request = request_shutdown,
          .tenant_of = std::move(tenant_of)};
}

Server::Server(const options::Options& options, const Clock& clock, const admin::Security& security,
               std::vector<InheritedSocket> inherited)
    : listeners_(bind_listeners(options, security.tls.get(), inherited)),
      http_listeners_(bind_http_listeners(options, inherited)),
      budget_(budget_for(options)),
      insight_(options, clock),
      engine_(engine_options(options, &insight_, security.rights.get()), clock),
      network_{.make_handler = [this](const net::Peer& peer) { return make_handler(peer); },
               .foresee = [this](auto inputs) { session::foresee(engine_, inputs); },
               .budget = budget_,
               .requests_per_turn = options.requests_per_turn,
               .idle_timeout_ms = int64_t{options.idle_timeout_s} * 1000},
      runtime_{options,  clock,      security, engine_,         insight_,
               network_, listeners_, workers_, request_shutdown},
      pipelines_(options.threads) {
  if (runtime_.evicts_from_memory()) {
    const host::EngineChoice& choice = options.engine;
    insight_.sample.begin_sizing(
        memory::reserves_in(choice.is_built_in() ? choice.config.value_or("") : ""));
    if (engine_.supports(LARDER_OP_STATS))
      footprint_reader_.emplace(engine_, budget_, insight_.sample);
  }
  for (size_t index = 0; index < options.threads; ++index) {
    workers_.push_back(std::make_unique<net::Worker>(network_, index));
  }
  watchdog_.emplace(insight_.slow_log, workers_);
  for (const auto& listener : listeners_) listener->start_listening();
  log::info("larder {} with the {} engine, {} MiB, {} threads", LARDER_VERSION, engine_.name(),
            options.memory_bytes / options::kMiB, options.threads);
  announce_listeners(options, listeners_);
  if (options.http) monitor_.emplace(runtime_, http_listeners_);
  release_loader_pages();
  acceptor_.emplace(net::Acceptor::Options{options.max_connections, options.reject_when_full},
                    network_, runtime_.accepts, listeners_, workers_);
}

std::unique_ptr<net::Handler> Server::make_handler(const net::Peer& peer) {
  const auto admit = [this, peer](std::string_view user) {
    return std::make_unique<session::Session>(runtime_, pipelines_[peer.worker_index], peer, user);
  };
  access::Logins* logins = runtime_.security.logins.get();
  if (logins == nullptr) return admit("");
  return std::make_unique<access::Gate>(*logins, login_errands_, peer,
                                        session::dialect_of(peer.listener), admit);
}

Server::~Server() {
  constexpr std::chrono::seconds kPatience(10);
  for (const auto& listener : listeners_) listener->stop_listening();
  auto drained = std::async(std::launch::async, [this] {
    engine_.refuse_batches();
    footprint_reader_.reset();
    login_errands_.stop();
    if (monitor_) monitor_->stop();
    for (const auto& worker : workers_) worker->stop();
    engine_.quiesce();
    for (const auto& worker : workers_) worker->join();
    if (monitor_) monitor_->join();
  });
  if (drained.wait_for(kPatience) == std::future_status::timeout) {
    log::error("the engine has not finished its work in {} seconds; exiting", kPatience.count());
    std::_Exit(EXIT_FAILURE);
  }
}

}  // namespace larder::server
