#pragma once

#include <array>

#include "commands/pipeline.hpp"
#include "net/worker.hpp"
#include "telemetry/insight.hpp"

namespace larder::telemetry {

// Tells the Insight what one connection does. Used on its worker's thread.
class Recorder {
 public:
  Recorder(Insight& insight, const net::Peer& peer, std::string_view user);
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;
  ~Recorder() { share_.clients.close(client_); }

  Counters& counters() { return share_.counters; }

  void count_requests(size_t requests) {
    share_.counters.requests.add(requests);
    client_.second.requests.add(requests);
  }
  void count_bytes(size_t bytes_read, size_t bytes_written) {
    client_.second.bytes_read.add(bytes_read);
    client_.second.bytes_written.add(bytes_written);
  }

  // The next requests are being served. They are timed until one of them has its reply.
  void begin_timing();
  bool is_timing() const { return began_ms_ != 0; }
  // From now on, they wait for this.
  void wait_for(Wait wait);
  // Of an admin command.
  void end_timing(std::string_view command);
  void cancel_timing() { began_ms_ = 0; }

  // Before the request runs whose value lies there. Afterwards that is the engine's.
  void look_at(const host::Room& upload);
  // Call these once the pipeline has begun, and once it has run.
  void start(commands::Pipeline& pipeline) {
    begin_timing();
    stopwatch_.start(pipeline);
  }
  void finish(commands::Pipeline& pipeline) {
    stopwatch_.stop(pipeline);
    count_requests(pipeline.finished());
    end_timing(pipeline);
    record(pipeline);
  }
  // Only what the requests did to their keys: for those that an admin command makes.
  void record(commands::Pipeline& pipeline);

 private:
  [[gnu::noinline]] void observe(const protocol::Request& request, const protocol::Reply& reply,
                                 Moment moment);
  [[gnu::noinline]] void count_reads(commands::Pipeline& pipeline, size_t reads);
  void end_timing(commands::Pipeline& pipeline);
  bool has_been_slow();
  Delay delay_of(std::string_view command) const;
  std::string address() const;

  Insight& insight_;
  Insight::Share& share_;
  const net::Worker& worker_;
  const int socket_;
  uint16_t port_ = 0;
  bool uploads_noise_ = false;
  Clients::Entry& client_;
  Stopwatch stopwatch_;

  int64_t began_ms_ = 0;  // 0 while nothing is timed
  int64_t waits_since_ms_ = 0;
  Wait wait_ = Wait::kEngine;
  std::array<uint32_t, kWaitNames.size()> waited_ms_{};
};

}  // namespace larder::telemetry
