#include "connection.hpp"

#include <sys/epoll.h>

#include <cstring>
#include <stdexcept>
#include <system_error>

namespace load {
namespace {

constexpr size_t kReadBytes = 1 << 18;
constexpr size_t kExcerptBytes = 80;

std::string excerpt(std::string_view bytes) {
  std::string text(bytes.substr(0, kExcerptBytes));
  for (char& byte : text) {
    if (byte < ' ' || byte > '~') byte = '.';
  }
  return text;
}

}  // namespace

Connection::Connection(Run& run, int poller)
    : run_(run), poller_(poller), in_(run.options.max_value_bytes + kReadBytes) {
  connect();
}

void Connection::connect() {
  socket_.emplace(run_.options);
  watch(EPOLL_CTL_ADD);
}

void Connection::send_batch(Clock::time_point planned) {
  if (!socket_) connect();
  Workload& workload = run_.workload;
  Batch& batch = batches_.emplace_back(Batch{planned, std::move(spare_replies_)});
  batch.replies.clear();
  for (uint32_t i = 0; i < run_.options.depth && workload.has_keys_left(); ++i) {
    if (workload.next_is_set()) {
      const Key key = workload.next_key();
      const std::string_view padding = workload.next_padding(key);
      run_.protocol->write_set(out_, key, padding, workload.next_ttl());
      batch.replies.push_back({Expected::Kind::Set, key});
    } else {
      add_get(batch);
    }
  }
  ++run_.batches_in_flight;
  if (!blocked_) flush();
}

void Connection::add_get(Batch& batch) {
  keys_.clear();
  while (keys_.size() < run_.options.width && run_.workload.has_keys_left()) {
    keys_.push_back(run_.workload.next_key());
  }
  const bool quiet = run_.protocol->write_get(out_, keys_);
  for (const Key& key : keys_) {
    batch.replies.push_back({quiet ? Expected::Kind::QuietGet : Expected::Kind::Get, key});
  }
  if (quiet) batch.replies.push_back({Expected::Kind::End});
}

void Connection::handle(uint32_t epoll_events) {
  if (epoll_events & EPOLLOUT) flush();
  if (epoll_events & ~EPOLLOUT) receive();
}

void Connection::flush() {
  sent_bytes_ += socket_->send(std::string_view(out_).substr(sent_bytes_));
  if (sent_bytes_ == out_.size()) {
    out_.clear();
    sent_bytes_ = 0;
  }
  if (blocked_ == out_.empty()) {
    blocked_ = !blocked_;
    watch(EPOLL_CTL_MOD);
  }
}

void Connection::watch(int operation) {
  epoll_event event{blocked_ ? EPOLLIN | EPOLLOUT : EPOLLIN, {this}};
  if (epoll_ctl(poller_, operation, socket_->descriptor(), &event) != 0) {
    throw std::system_error(errno, std::generic_category(), "epoll_ctl");
  }
}

void Connection::receive() {
  const size_t received = socket_->receive(std::span(in_).subspan(received_bytes_));
  std::string_view rest(in_.data(), received_bytes_ + received);
  while (!rest.empty()) {
    const Reply reply = run_.protocol->read(rest);
    if (reply.kind == Reply::Kind::Incomplete && rest.size() < in_.size()) break;
    if (batches_.empty() || !accept(reply, batches_.front())) {
      throw std::runtime_error("wrong reply: " + excerpt(rest));
    }
    rest.remove_prefix(reply.wire_bytes);
    if (batches_.front().answered == batches_.front().replies.size()) finish_batch();
  }
  if (rest.data() != in_.data()) std::memmove(in_.data(), rest.data(), rest.size());
  received_bytes_ = rest.size();
}

bool Connection::accept(const Reply& reply, Batch& batch) {
  using enum Expected::Kind;
  // An End follows every run of QuietGets, so this stays inside the batch.
  const Expected* expected = &batch.replies[batch.answered];
  const Expected* const first = expected;
  while (expected->kind == QuietGet && view(expected->key) != reply.key) ++expected;
  batch.answered += expected - first + 1;

  bool right = false;
  if (reply.kind == Reply::Kind::Value) {
    right = (expected->kind == QuietGet ||
             (expected->kind == Get && (reply.key.empty() || reply.key == view(expected->key)))) &&
            run_.workload.is_value_of(expected->key, reply.value);
    ++run_.totals.hits;
  } else if (reply.kind == Reply::Kind::End) {
    right = expected->kind == End;
  } else if (reply.kind == Reply::Kind::Stored) {
    right = expected->kind == Set;
    ++run_.totals.stored;
  } else if (reply.kind == Reply::Kind::Miss) {
    right = expected->kind == Get;
    if (right) count_miss(expected->key);
  } else if (reply.kind == Reply::Kind::OutOfMemory) {
    // extstore answers a whole get so when it has no memory to read into.
    right = (expected->kind == Set || expected->kind == End) && run_.options.allow_misses;
    ++run_.totals.refused;
  }
  for (const Expected* passed = first; right && passed != expected; ++passed) {
    count_miss(passed->key);
  }
  return right;
}

void Connection::count_miss(const Key& key) {
  if (!run_.options.allow_misses) throw std::runtime_error(excerpt(view(key)) + " is missing");
  ++run_.totals.misses;
}

void Connection::finish_batch() {
  Batch& batch = batches_.front();
  if (run_.options.rate > 0) run_.totals.latencies.push_back(Clock::now() - batch.planned);
  spare_replies_ = std::move(batch.replies);
  batches_.pop_front();
  --run_.batches_in_flight;
  if (run_.options.reconnect && idle()) socket_.reset();
}

}  // namespace load
