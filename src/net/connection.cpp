// Invariants:
// - While it is suspended, the connection is not destroyed: the engine holds pointers into it, or
//   another thread has its stream for a handshake.
// - No new request is served while replies are blocked. That is the back-pressure.
// - Only a client that is stuck on memory that others wait for is ever closed to free it.
#include "net/connection.hpp"

#include <poll.h>
#include <sys/epoll.h>
#include <sys/socket.h>

#include <algorithm>
#include <array>

#include "base/clock.hpp"
#include "base/log.hpp"
#include "net/limits.hpp"
#include "net/worker.hpp"

namespace larder::net {
namespace {

using Next = Step::Next;

constexpr uint32_t kReadEvents = EPOLLIN | EPOLLRDHUP | EPOLLET;
constexpr size_t kEntriesPerWrite = 256;

}  // namespace

Connection::Connection(Worker& worker, uint64_t id, FileDescriptor socket, const Listener& listener)
    : worker_(worker),
      listener_(listener),
      socket_(std::move(socket)),
      stream_(listener.open_stream(socket_.get())),
      buffers_(worker.buffers(), worker.environment().budget),
      handler_(worker.make_handler(listener, socket_.get(), id)),
      is_shaking_hands_(stream_->is_shaking_hands()),
      last_progress_ms_(worker.now_ms()) {
  worker_.watch(EPOLL_CTL_ADD, socket_.get(), kReadEvents, *this);
}

Connection::~Connection() {
  handler_->end(ending_);
  // Closing is not enough if an engine's child process has inherited the socket.
  epoll_event unused{};
  epoll_ctl(worker_.epoll(), EPOLL_CTL_DEL, socket_.get(), &unused);
  worker_.environment().open_connections.fetch_sub(1, std::memory_order_relaxed);
}

Channel::Status Connection::on_events(uint32_t epoll_events, bool has_company) {
  readable_ = true;
  peer_hung_up_ |= (epoll_events & (EPOLLRDHUP | EPOLLHUP | EPOLLERR)) != 0;
  return run(has_company ? MayPutOff::kWork : MayPutOff::kNothing);
}

Channel::Status Connection::on_wake() {
  if (next_ == Next::kSuspend && is_shaking_hands_) {
    end_handshake_step();
  } else if (next_ == Next::kSuspend) {
    // Even while replies are blocked, so that the handler lets go of the finished batch.
    advance_handler();
    if (buffers_.output().borrows() || abandoned_) flush();
  } else if (next_ == Next::kRead) {
    next_ = Next::kAgain;
  }
  return run();
}

Channel::Status Connection::on_tick(bool others_wait) {
  if (next_ == Next::kSuspend) return Status::kWaiting;
  if (stream_->has_lapsed()) {
    log::warning("closing {}: its certificate has expired, or is trusted no more",
                 listener_.describe(Address::of_peer(socket_.get())));
    worker_.counters().certificate_kicks.add();
    ending_ = Ending::kError;
    return Status::kFinished;
  }
  const int64_t quiet_ms = worker_.now_ms() - last_progress_ms_.load(std::memory_order_relaxed);
  const bool holds_memory =
      buffers_.output().has_loans() || buffers_.has_large_input() || handler_->holds_memory();
  if (others_wait && holds_memory && quiet_ms >= kStalledLimitMs) {
    log::warning("closing {}: it has not {} for {} s, and others wait for the memory that it holds",
                 listener_.describe(Address::of_peer(socket_.get())),
                 write_blocked_ ? "read its replies" : "sent the rest of its request",
                 quiet_ms / 1000);
    worker_.counters().stalled_kicks.add();
    ending_ = Ending::kError;
    return Status::kFinished;
  }
  const int64_t timeout_ms = worker_.environment().idle_timeout_ms;
  if (timeout_ms != 0 && quiet_ms > timeout_ms && !handler_->only_listens()) {
    log::debug("closing idle connection {}", socket_.get());
    worker_.counters().idle_kicks.add();
    ending_ = Ending::kIdleTimeout;
    return Status::kFinished;
  }
  return Status::kWaiting;
}

Channel::Status Connection::on_stop() {
  ending_ = Ending::kShutdown;
  abandoned_ = true;
  flush();
  return run();
}

std::optional<ConnectionInfo> Connection::describe() const {
  constexpr std::array<std::string_view, 5> kStates = {
      "conn_parse_cmd", "conn_waiting", "conn_nread", "conn_mwrite", "conn_io_queue"};
  return ConnectionInfo{
      .socket = socket_.get(),
      .address = listener_.describe(Address::of_peer(socket_.get())),
      .listen_address = listener_.describe(listener_.address()),
      .state = kStates.at(static_cast<size_t>(activity_.load(std::memory_order_relaxed))),
      .idle_seconds =
          (coarse_steady_ms() - last_progress_ms_.load(std::memory_order_relaxed)) / 1000};
}

Channel::Status Connection::run() {
  return run(MayPutOff::kNothing);
}

Channel::Status Connection::run(MayPutOff may_put_off) {
  activity_.store(Activity::kServing, std::memory_order_relaxed);
  try {
    return serve(may_put_off);
  } catch (const std::exception& error) {
    log::error("closing connection {}: {}", socket_.get(), error.what());
    ending_ = Ending::kError;
    abandoned_ = true;
    return next_ == Next::kSuspend ? Status::kWaiting : Status::kFinished;
  }
}

Channel::Status Connection::serve(MayPutOff may_put_off) {
  for (size_t served = 0;;) {
    // It gains nothing for a client that sends one request at a time.
    if (may_put_off != MayPutOff::kNothing && served > 1 && next_ == Next::kRead && !readable_ &&
        !write_blocked_ && buffers_.has_only_a_short_reply()) {
      buffers_.set_replies_aside();
      return Status::kReplying;
    }
    const bool turn_is_over = served >= worker_.environment().requests_per_turn;
    const bool must_send =
        next_ != Next::kAgain || turn_is_over || write_blocked_ || buffers_.must_send();
    const bool blocked = must_send && !abandoned_ && !flush();
    if (next_ == Next::kSuspend) return rest(Activity::kSuspended);
    if (abandoned_) return Status::kFinished;
    if (blocked) return rest(Activity::kWriting);
    if (next_ == Next::kClose) return finish();
    if (next_ == Next::kWait) return starve();
    if (next_ == Next::kRead) {
      if (input_ended_) return Status::kFinished;
      if (!readable_) return rest(input().empty() ? Activity::kIdle : Activity::kReading);
    }
    if (turn_is_over) {
      worker_.counters().yields.add();
      return rest(Activity::kServing, Status::kRunnable);
    }
    if (next_ == Next::kAgain) {
      if (may_put_off == MayPutOff::kWork) {
        buffers_.set_input_aside();
        return Status::kReceived;
      }
      if (buffers_.is_tight() && !socket_would_take_more()) return rest(Activity::kWriting);
      served += advance_handler();
    } else if (is_shaking_hands_) {
      shake_hands();
    } else if (!receive()) {
      return starve();
    }
  }
}

// Returns the work done, in requests. A step that only moves bytes counts too.
[[gnu::flatten]] size_t Connection::advance_handler() {
  buffers_.before_step();
  const Step step = handler_->advance(input(), buffers_.output());
  next_ = step.next;
  buffers_.after_step(step.consumed_bytes, step.wanted_bytes, next_ == Next::kSuspend);
  if (next_ != Next::kSuspend && (step.consumed_bytes != 0 || step.requests != 0)) {
    starved_since_ms_.reset();
    // A client is not idle while a long command of its own runs.
    if (step.consumed_bytes == 0)
      last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
  }
  constexpr size_t kBytesPerRequest = 1024;
  return std::max({size_t{1}, step.requests, step.consumed_bytes / kBytesPerRequest});
}

void Connection::shake_hands() {
  // The step reads all that has come. What comes while another thread takes it is an event again.
  readable_ = false;
  if (worker_.shake_hands(id(), [this] { handshake_step_ = stream_->shake_hands(); })) {
    end_handshake_step();
  } else {
    next_ = Next::kSuspend;
  }
}

void Connection::end_handshake_step() {
  next_ = Next::kRead;
  note(handshake_step_);
  is_shaking_hands_ = stream_->is_shaking_hands();
  if (is_shaking_hands_) return;
  readable_ = true;
  last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
  if (stream_->has_certificate()) worker_.tick_always();
}

// False if there is no memory for the request.
[[gnu::flatten]] bool Connection::receive() {
  const std::span<char> room = buffers_.room_to_receive();
  if (room.empty()) return false;
  if (buffers_.has_large_input()) starved_since_ms_.reset();
  const Stream::Transfer transfer = stream_->read(room);
  note(transfer);
  if (transfer.exhausted && !(peer_hung_up_ && transfer.bytes > 0)) readable_ = false;
  if (transfer.bytes == 0) return true;
  buffers_.received(transfer.bytes);
  worker_.counters().bytes_read.add(transfer.bytes);
  last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
  next_ = Next::kAgain;
  return true;
}

void Connection::note(const Stream::Transfer& transfer) {
  input_ended_ = transfer.ended;
  if (transfer.failed) ending_ = Ending::kError;
  if (transfer.wants_writable) watch_writable();
}

Channel::Status Connection::starve() {
  if (!starved_since_ms_) starved_since_ms_ = worker_.now_ms();
  if (next_ == Next::kWait) next_ = Next::kAgain;
  if (worker_.now_ms() - *starved_since_ms_ < kStarvedLimitMs) {
    worker_.environment().someone_waits.store(true, std::memory_order_relaxed);
    // The wait is not the client's doing.
    last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
    return rest(Activity::kReading, Status::kStarved);
  }
  log::warning("refusing a request from {}: other clients have held the memory for {} s",
               listener_.describe(Address::of_peer(socket_.get())), kStarvedLimitMs / 1000);
  starved_since_ms_.reset();
  worker_.counters().starved_requests.add();
  handler_->refuse_request();
  next_ = Next::kAgain;
  return Status::kRunnable;
}

// True once everything is sent. Either way the output borrows nothing afterwards.
bool Connection::flush() {
  Output& output = buffers_.output();
  while (!output.empty()) {
    std::array<iovec, kEntriesPerWrite> entries;  // NOLINT: filled by gather
    const size_t count = output.gather(entries);
    const Stream::Transfer transfer =
        count == 0 ? Stream::Transfer{} : stream_->write(std::span(entries).first(count));
    output.consume(transfer.bytes);
    if (transfer.bytes > 0) {
      worker_.counters().bytes_written.add(transfer.bytes);
      unchecked_bytes_ += transfer.bytes;
      last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
    }
    if (transfer.failed) ending_ = Ending::kError;
    if (transfer.ended) {
      abandoned_ = true;
      output.consume(output.size());
    } else if (transfer.exhausted) {
      if (!write_blocked_ || output.borrows()) buffers_.set_replies_aside();
      write_blocked_ = true;
      watch_writable();
      return false;
    }
  }
  write_blocked_ = false;
  return true;
}

// Asking first saves preparing replies that would only be held.
bool Connection::socket_would_take_more() {
  if (unchecked_bytes_ < BufferBudget::kSmallStepBytes || !buffers_.output().empty()) return true;
  pollfd watched{socket_.get(), POLLOUT, 0};
  if (poll(&watched, 1, 0) == 0) {
    watch_writable();
    return false;
  }
  unchecked_bytes_ = 0;
  return true;
}

// Not from the start, because a unix socket reports it each time the client reads.
void Connection::watch_writable() {
  if (std::exchange(watching_writable_, true)) return;
  worker_.watch(EPOLL_CTL_MOD, socket_.get(), kReadEvents | EPOLLOUT, *this);
}

[[gnu::flatten]] Channel::Status Connection::rest(Activity activity, Status status) {
  activity_.store(activity, std::memory_order_relaxed);
  buffers_.rest(status == Status::kRunnable);
  return status;
}

// Closing with input unread sends a reset, which can destroy the last reply on its way.
Channel::Status Connection::finish() {
  constexpr size_t kMaxDiscardedBytes = 1 << 20;
  stream_.reset();  // TLS has its own goodbye to send
  if (listener_.transport() == Transport::kTcp) {
    shutdown(socket_.get(), SHUT_WR);
    recv(socket_.get(), nullptr, kMaxDiscardedBytes, MSG_TRUNC);
  }
  return Status::kFinished;
}

}  // namespace larder::net
