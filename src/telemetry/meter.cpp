#include "telemetry/meter.hpp"

#include <algorithm>
#include <chrono>

namespace larder::telemetry {
namespace {

uint64_t steady_ns() {
  return std::chrono::nanoseconds(std::chrono::steady_clock::now().time_since_epoch()).count();
}

bool names_item(const protocol::Request& request) {
  return request.verb <= protocol::Verb::kDecrement;
}

bool needs_engine(const protocol::RequestBatch& requests) {
  for (size_t i = 0; i < requests.size(); ++i) {
    if (requests[i].verb <= protocol::Verb::kCustom) return true;
  }
  return false;
}

bool requires_certificate(const options::Options& options) {
  static constexpr auto kRequired = net::ClientCertificate::kRequired;
  return options.tls.client_certificate == kRequired ||
         std::ranges::any_of(options.listen, [](const options::ListenSpec& spec) {
           return spec.client_certificate == kRequired;
         });
}

}  // namespace

std::string_view flag_that_hides_keys(const options::Options& options) {
  if (!options.dump_enabled) return "-X";
  if (options.requires_login()) return options.sasl_enabled ? "-S" : "-Y";
  return options.tls_enabled && requires_certificate(options) ? "-Z with client certificates" : "";
}

Stopwatch::~Stopwatch() {
  if (queued_ != 0) set_queued(0);
  if (weight_ != 0) record_latency();
}

void Stopwatch::enter(commands::Pipeline& pipeline) {
  set_queued(pipeline.requests().size());
  meter_->batches_.offer(1, pipeline.moment().now, [&](size_t, uint64_t weight) {
    if (needs_engine(pipeline.requests())) weight_ = weight;
  });
  if (weight_ != 0) started_ns_ = steady_ns();
}

void Stopwatch::leave(commands::Pipeline& pipeline) {
  if (weight_ != 0) record_latency();
  set_queued(0);
  if (!meter_->samples_keys_) return;
  meter_->keys_.offer(pipeline.finished(), pipeline.moment().now,
                      [&](size_t index, uint64_t weight) {
                        const protocol::Request& request = pipeline.requests()[index];
                        if (names_item(request))
                          meter_->hot_keys.record(request.key, weight, pipeline.moment().now);
                      });
}

void Stopwatch::set_queued(uint64_t requests) {
  std::atomic<uint64_t>& total = meter_->queued_requests;
  total.store(total.load(std::memory_order_relaxed) - queued_ + requests,
              std::memory_order_relaxed);
  queued_ = requests;
}

void Stopwatch::record_latency() {
  const uint64_t elapsed_ns = steady_ns() - started_ns_;
  const auto* bound = std::ranges::lower_bound(kLatencyBoundsNs, elapsed_ns);
  meter_->latency_buckets[bound - kLatencyBoundsNs.begin()].add(weight_);
  meter_->latency_sum_ns.add(weight_ * elapsed_ns);
  weight_ = 0;
}

}  // namespace larder::telemetry
