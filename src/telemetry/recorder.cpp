#include "telemetry/recorder.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "memory/compression/kind.hpp"

namespace larder::telemetry {
namespace {

using protocol::Outcome;
using protocol::Reply;
using protocol::Request;
using protocol::Verb;

std::string host_of(const net::Peer& peer, uint16_t& port) {
  if (peer.listener.transport() == net::Transport::kUnix) return "unix";
  const net::Address address =
      peer.datagram_source != nullptr ? *peer.datagram_source : net::Address::of_peer(peer.socket);
  port = address.port();
  return address.host();
}

}  // namespace

Recorder::Recorder(Insight& insight, const net::Peer& peer, std::string_view user)
    : insight_(insight),
      share_(insight.shares[peer.worker_index]),
      worker_(peer.waker.worker()),
      socket_(peer.socket),
      client_(share_.clients.open({host_of(peer, port_), std::string(user)})),
      stopwatch_(share_.meter.get()) {}

std::string Recorder::address() const {
  const std::string& host = client_.first.address;
  if (port_ == 0) return host;
  return host.find(':') == std::string::npos ? fmt::format("{}:{}", host, port_)
                                             : fmt::format("[{}]:{}", host, port_);
}

void Recorder::look_at(const host::Room& upload) {
  if (!upload.is_held()) return;
  std::string_view longest;
  upload.for_each_piece([&](std::string_view piece) {
    if (piece.size() > longest.size()) longest = piece;
  });
  uploads_noise_ = memory::kind_of(longest) == memory::Kind::kNoise;
}

[[gnu::flatten]] void Recorder::record(commands::Pipeline& pipeline) {
  KeySample& sample = insight_.sample;
  Counters& counters = share_.counters;
  // While someone watches, every request takes the way of a followed one.
  const uint64_t limit = insight_.observer.wants_requests() ? SampledKey::kRanks : sample.limit();
  const Ranker& ranker = sample.ranker();
  size_t plain_hits = 0;
  size_t plain_stores = 0;
  size_t other_reads = 0;
  const Request* next = pipeline.requests().begin();
  for (const commands::Command& command : pipeline.finished_commands()) {
    const Request& request = *next++;
    const Reply& reply = command.reply;
    if (is_plain_hit(request, reply)) {
      ++plain_hits;
    } else if (is_plain_store(request, reply)) {
      ++plain_stores;
    } else if (counters.count(request, reply)) {
      ++other_reads;
    }
    if (request.key.empty() || ranker.rank(request.key) < limit) [[unlikely]]
      observe(request, reply, pipeline.moment());
  }
  counters.count_plain_hits(plain_hits);
  counters.cmd_set.add(plain_stores);
  count_reads(pipeline, plain_hits + other_reads);
}

void Recorder::observe(const Request& request, const Reply& reply, Moment moment) {
  if (request.verb > Verb::kFlush) return;
  KeySample& sample = insight_.sample;
  const bool is_followed =
      request.verb == Verb::kFlush || sample.ranker().rank(request.key) < sample.limit();
  if (insight_.observer.wants_requests()) {
    Absence absence = Absence::kUnexplained;
    if (request.verb == Verb::kGet && reply.outcome == Outcome::kNotFound) {
      if (is_followed) absence = sample.explain_absence(request.key);
      if (reply.expires_at != 0) absence = Absence::kExpired;
    }
    insight_.observer.saw_request(request, reply, {socket_, address(), client_.first.user},
                                  absence);
  }
  if (is_followed) sample.saw_request(request, reply, moment, uploads_noise_);
}

void Recorder::count_reads(commands::Pipeline& pipeline, size_t reads) {
  size_t at = 0;
  size_t reads_passed = 0;
  share_.reads.offer(reads, pipeline.moment().now, [&](size_t number, uint64_t weight) {
    for (; at < pipeline.finished(); ++at) {
      const Lookup lookup = lookup_of(pipeline.requests()[at], pipeline.reply(at));
      if (lookup == Lookup::kNone || reads_passed++ != number) continue;
      return insight_.sample.count_read(pipeline.requests()[at++].key, lookup == Lookup::kHit,
                                        weight);
    }
  });
}

// They were there by the time that the worker last asked for events, or little later.
void Recorder::begin_timing() {
  if (!is_timing()) {
    began_ms_ = waits_since_ms_ = worker_.now_ms();
    waited_ms_ = {};
    wait_ = Wait::kWorker;
  }
  wait_for(Wait::kEngine);
}

void Recorder::wait_for(Wait wait) {
  const int64_t now_ms = coarse_steady_ms();
  waited_ms_[static_cast<size_t>(std::exchange(wait_, wait))] +=
      static_cast<uint32_t>(now_ms - std::exchange(waits_since_ms_, now_ms));
}

bool Recorder::has_been_slow() {
  wait_for(Wait::kWorker);
  return waits_since_ms_ - began_ms_ >= insight_.slow_log.threshold_ms();
}

Delay Recorder::delay_of(std::string_view command) const {
  return {
      .began_ms = began_ms_,
      .duration_ms = waits_since_ms_ - began_ms_,
      .waited_for = static_cast<Wait>(std::ranges::max_element(waited_ms_) - waited_ms_.begin()),
      .command = std::string(command),
      .client = address(),
      .user = client_.first.user,
      .requests = 1};
}

// A batch is answered as a whole. The request with the largest value stands for it.
void Recorder::end_timing(commands::Pipeline& pipeline) {
  if (pipeline.finished() == 0) return;
  if (has_been_slow()) [[unlikely]] {
    const auto bytes_of = [&](size_t i) {
      return std::max<size_t>(pipeline.requests()[i].value_bytes(), pipeline.reply(i).value_bytes);
    };
    size_t largest = 0;
    for (size_t i = 1; i < pipeline.finished(); ++i) {
      if (bytes_of(i) > bytes_of(largest)) largest = i;
    }
    const Request& request = pipeline.requests()[largest];
    Delay delay = delay_of(command_name(request));
    delay.key = request.key;
    delay.bytes = bytes_of(largest);
    delay.requests = pipeline.finished();
    insight_.slow_log.add_requests(std::move(delay));
  }
  cancel_timing();
}

void Recorder::end_timing(std::string_view command) {
  if (has_been_slow()) insight_.slow_log.add_requests(delay_of(command));
  cancel_timing();
}

}  // namespace larder::telemetry
