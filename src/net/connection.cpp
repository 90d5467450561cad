// Invariants:
// - While the handler is suspended, input_ is neither moved nor read into, and the connection is
//   not destroyed: the engine holds pointers into both.
// - No new request is served while replies are blocked. That is the back-pressure.
// - A connection that waits for its client holds only the bytes it must, and pays the budget for
//   them. An idle one holds none.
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
      budget_(worker.environment().budget),
      listener_(listener),
      socket_(std::move(socket)),
      stream_(listener.open_stream(socket_.get())),
      large_input_(budget_),
      leftovers_(budget_),
      handler_(worker.make_handler(listener, socket_.get(), id)),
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
  if (next_ == Next::kSuspend) {
    // Even while replies are blocked, so that the handler lets go of the finished batch.
    advance_handler();
    if (output_.borrows() || abandoned_) flush();
  } else if (next_ == Next::kRead) {
    next_ = Next::kAgain;
  }
  return run();
}

Channel::Status Connection::on_tick(bool others_wait) {
  if (next_ == Next::kSuspend) return Status::kWaiting;
  const int64_t quiet_ms = worker_.now_ms() - last_progress_ms_.load(std::memory_order_relaxed);
  const bool holds_memory =
      output_.has_loans() || large_input_.bytes() > 0 || handler_->holds_memory();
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
    if (may_put_off != MayPutOff::kNothing && served > 1 && has_only_a_short_reply_left()) {
      worker_.return_buffer(std::exchange(input_, {}));
      worker_.return_buffer(output_.detach());
      return Status::kReplying;
    }
    const bool turn_is_over = served >= worker_.environment().requests_per_turn;
    const size_t flush_bytes =
        budget_.takes_small_steps() ? BufferBudget::kSmallStepBytes : kFlushBytes;
    const bool must_send = next_ != Next::kAgain || turn_is_over || write_blocked_ ||
                           output_.borrows() || output_.size() >= flush_bytes;
    const bool blocked = must_send && !abandoned_ && !flush();
    if (next_ == Next::kSuspend) return rest(Activity::kSuspended);
    if (abandoned_) return Status::kFinished;
    if (blocked) return rest(Activity::kWriting);
    if (next_ == Next::kClose) return finish();
    if (next_ == Next::kWait) return starve();
    if (next_ == Next::kRead) {
      if (input_ended_) return Status::kFinished;
      if (!readable_) return rest(input_.empty() ? Activity::kIdle : Activity::kReading);
    }
    if (turn_is_over) {
      worker_.counters().yields.add();
      return rest(Activity::kServing, Status::kRunnable);
    }
    if (next_ == Next::kAgain) {
      if (may_put_off == MayPutOff::kWork) return put_off_work();
      if (budget_.is_tight() && !socket_would_take_more()) return rest(Activity::kWriting);
      served += advance_handler();
    } else if (make_input_room()) {
      receive();
    } else {
      return starve();
    }
  }
}

// A longer input keeps the shared buffer, and so is not made to wait for others.
Channel::Status Connection::put_off_work() {
  if (input_.size() <= kUnchargedBytes && input_.capacity() == kSharedBufferBytes &&
      large_input_.bytes() == 0) {
    shrink_input();
  }
  return Status::kReceived;
}

bool Connection::has_only_a_short_reply_left() const {
  return next_ == Next::kRead && !readable_ && input_.empty() && !write_blocked_ &&
         !output_.empty() && output_.size() <= kShortReplyBytes && !output_.borrows() &&
         !budget_.takes_small_steps();
}

// Returns the work done, in requests. A step that only moves bytes counts too.
size_t Connection::advance_handler() {
  if (output_.empty() && output_.capacity() != kSharedBufferBytes) {
    output_.exchange_buffer(worker_.borrow_buffer());
  }
  const Step step = handler_->advance(input_.view(), output_);
  input_.consume(step.consumed_bytes);
  next_ = step.next;
  if (next_ != Next::kSuspend && (step.consumed_bytes != 0 || step.requests != 0)) {
    starved_since_ms_.reset();
    // A client is not idle while a long command of its own runs.
    if (step.consumed_bytes == 0)
      last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
  }
  wanted_bytes_ = step.wanted_bytes;
  constexpr size_t kBytesPerRequest = 1024;
  return std::max({size_t{1}, step.requests, step.consumed_bytes / kBytesPerRequest});
}

void Connection::receive() {
  size_t room = input_.room();
  // What is read ahead may have to be held, if the client then stops reading.
  if (budget_.takes_small_steps()) {
    const size_t ahead = budget_.is_very_tight() ? kUnchargedBytes : BufferBudget::kSmallStepBytes;
    // With nothing in the buffer, what is wanted is the rest of an upload.
    const size_t wanted =
        input_.empty() ? std::min(wanted_bytes_, 2 * BufferBudget::kSmallStepBytes) : wanted_bytes_;
    room = std::min(room, std::max(wanted, input_.size() + ahead) - input_.size());
  }
  const Stream::Transfer transfer = stream_->read({input_.back(), room});
  input_ended_ = transfer.ended;
  if (transfer.failed) ending_ = Ending::kError;
  if (transfer.exhausted && !(peer_hung_up_ && transfer.bytes > 0)) readable_ = false;
  if (transfer.wants_writable) watch_writable();
  if (transfer.bytes == 0) return;
  input_.commit(input_.back() + transfer.bytes);
  worker_.counters().bytes_read.add(transfer.bytes);
  last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
  next_ = Next::kAgain;
}

// False if the request is a large one and the budget cannot take it now.
bool Connection::make_input_room() {
  const size_t needed = std::max(wanted_bytes_, input_.size() + 1);
  // The rest of an upload is wanted with nothing in the buffer, and is taken as it comes.
  const bool may_be_held = budget_.is_tight() && !input_.empty();
  if (needed > (may_be_held ? 2 * BufferBudget::kSmallStepBytes : kSharedBufferBytes)) {
    if (!large_input_.try_raise_to(needed)) return false;
    starved_since_ms_.reset();
    if (input_.capacity() == kSharedBufferBytes) shrink_input();
    input_.set_capacity(needed);
  } else if (input_.capacity() == kSharedBufferBytes ||
             (input_.size() > kUnchargedBytes && input_.capacity() == wanted_bytes_)) {
    input_.set_capacity(input_.capacity());
  } else {
    ByteBuffer shared = worker_.borrow_buffer();
    shared.append(input_.view());
    input_ = std::move(shared);
    large_input_.clear();
  }
  return true;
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
  while (!output_.empty()) {
    std::array<iovec, kEntriesPerWrite> entries;  // NOLINT: filled by gather
    const size_t count = output_.gather(entries);
    const Stream::Transfer transfer =
        count == 0 ? Stream::Transfer{} : stream_->write(std::span(entries).first(count));
    output_.consume(transfer.bytes);
    if (transfer.bytes > 0) {
      worker_.counters().bytes_written.add(transfer.bytes);
      unchecked_bytes_ += transfer.bytes;
      last_progress_ms_.store(worker_.now_ms(), std::memory_order_relaxed);
    }
    if (transfer.failed) ending_ = Ending::kError;
    if (transfer.ended) {
      abandoned_ = true;
      output_.consume(output_.size());
    } else if (transfer.exhausted) {
      if (!write_blocked_ || output_.borrows()) worker_.return_buffer(output_.detach());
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
  if (unchecked_bytes_ < BufferBudget::kSmallStepBytes || !output_.empty()) return true;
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

Channel::Status Connection::rest(Activity activity, Status status) {
  activity_.store(activity, std::memory_order_relaxed);
  if (output_.empty()) worker_.return_buffer(output_.exchange_buffer({}));
  if (activity == Activity::kSuspended) return status;
  if (input_.empty()) {
    worker_.return_buffer(std::exchange(input_, {}));
    large_input_.clear();
  } else if (input_.capacity() == kSharedBufferBytes && large_input_.bytes() == 0 &&
             (status != Status::kRunnable || budget_.is_tight())) {
    shrink_input();
  }
  const size_t held = (large_input_.bytes() == 0 ? input_.capacity() : 0) + output_.capacity();
  leftovers_.set(held > kUnchargedBytes ? held : 0);
  return status;
}

// Trades the shared buffer for one that just fits. A value that is well under way gets all the room
// it needs, so that it is not copied again for every packet.
void Connection::shrink_input() {
  const bool under_way = input_.size() > kUnchargedBytes && wanted_bytes_ < kSharedBufferBytes;
  ByteBuffer own(std::max(input_.size(), under_way ? wanted_bytes_ : 0));
  own.append(input_.view());
  worker_.return_buffer(std::exchange(input_, std::move(own)));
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
