#pragma once

#include <memory>
#include <optional>
#include <span>

#include "admin/admin.hpp"
#include "commands/pipeline.hpp"
#include "net/handler.hpp"
#include "protocol/parser.hpp"
#include "protocol/writer.hpp"
#include "session/pipeline_pool.hpp"
#include "session/upload.hpp"
#include "telemetry/recorder.hpp"

namespace larder::session {

inline protocol::Dialect dialect_of(const net::Listener& listener) {
  return static_cast<protocol::Dialect>(listener.tag());
}

// Tells the engine which keys these sessions' inputs seem to start with.
void foresee(host::Engine& engine, std::span<const std::string_view> inputs);

// One client's conversation: parses a batch of requests, holds it to the user's rights, runs it,
// and writes the replies.
class Session final : public net::Handler {
 public:
  Session(admin::Runtime& runtime, PipelinePool& pool, const net::Peer& peer,
          std::string_view user);
  ~Session() override;

  net::Step advance(std::string_view input, Output& output) override;
  void refuse_request() override { is_refusing_ = true; }
  bool holds_memory() const override { return upload_.is_open() && upload_.holds_memory(); }
  bool only_listens() const override { return listening_; }
  void end(net::Ending ending) override { ending_ = ending_.value_or(ending); }

 private:
  net::Step take_step(std::string_view input, Output& output);
  telemetry::Wait wait_after(net::Step::Next next) const;
  void parse_batch(std::string_view input);
  void begin_batch();
  net::Step await_request(std::string_view input);
  net::Step start_trial(std::string_view input);
  net::Step finish_trial(std::string_view input);
  void borrow_pipeline();
  void return_pipeline() { pool_.take_back(std::move(pipeline_)); }
  net::Step start_admin(Output& output);
  net::Step advance_job(size_t input_bytes, Output& output);
  net::Step finish_batch(std::string_view input, Output& output);
  bool write_replies(Output& output);

  admin::Runtime& runtime_;
  const std::unique_ptr<access::Guard> guard_;  // null without --rights-file
  telemetry::Recorder recorder_;
  const admin::Caller caller_;
  PipelinePool& pool_;
  const net::Listener& listener_;
  const int socket_;

  protocol::Parser parser_;
  protocol::Parser parser_before_batch_;
  protocol::Parsed parsed_;
  protocol::Writer writer_;
  Upload upload_;
  bool buffers_value_ = false;  // the engine had no room for the value that is arriving
  bool is_refusing_ = false;
  bool is_on_trial_ = false;
  size_t batch_limit_ = protocol::kMaxBatchRequests;
  std::unique_ptr<commands::Pipeline> pipeline_;
  std::unique_ptr<admin::Job> job_;
  std::string job_name_;
  bool listening_ = false;
  std::optional<net::Ending> ending_;
};

}  // namespace larder::session
