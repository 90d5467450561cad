#include "net/worker.hpp"

#include <pthread.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>

#include <algorithm>
#include <array>
#include <future>

#include "base/clock.hpp"
#include "base/log.hpp"
#include "net/connection.hpp"
#include "net/datagram.hpp"
#include "net/limits.hpp"

namespace larder::net {
namespace {

constexpr int kStarvedRetryMs = 2;

}  // namespace

void Waker::wake() const {
  worker_->wake(channel_id_);
}

Worker::Worker(Environment& environment, size_t index)
    : environment_(environment),
      index_(index),
      epoll_(checked(epoll_create1(EPOLL_CLOEXEC), "epoll_create1")),
      inbox_signal_(checked(eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC), "eventfd")),
      ticks_always_(environment.idle_timeout_ms != 0) {
  environment_.handshakes.add_worker();
  // Edge-triggered, so the counter need never be read back.
  epoll_event event{EPOLLIN | EPOLLET, {.ptr = nullptr}};
  checked(epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, inbox_signal_.get(), &event), "epoll_ctl");
  thread_ = std::thread([this] { loop(); });
  pthread_setname_np(thread_.native_handle(), "larder-worker");
}

Worker::~Worker() {
  post([this] { stopping_ = true; });
  join();
  // A waker may still be inside wake().
  const std::lock_guard lock(inbox_mutex_);
}

template <typename Action>
void Worker::drive(Channel& channel, Action action) {
  const Channel::Status status = action(channel);
  if (status == Channel::Status::kWaiting) return;
  if (status == Channel::Status::kFinished) return remove(channel);
  if (status == Channel::Status::kReceived) return received_.push_back(&channel);
  if (status == Channel::Status::kReplying) return replying_.push_back(&channel);
  any_runnable_ |= status == Channel::Status::kRunnable;
  if (!std::exchange(channel.queued_, true)) queued_.push_back(channel.id_);
}

template <typename Action>
void Worker::drive_all(Action action) {
  for (auto next = channels_.begin(); next != channels_.end();) drive(*next++->second, action);
}

void Worker::adopt(FileDescriptor socket, const Listener& listener) {
  environment_.open_connections.fetch_add(1, std::memory_order_relaxed);
  post([this, &listener, shared = std::make_shared<FileDescriptor>(std::move(socket))] {
    const uint64_t id = new_channel_id();
    try {
      add(id, std::make_unique<Connection>(*this, id, std::move(*shared), listener));
    } catch (const std::exception& error) {
      environment_.open_connections.fetch_sub(1, std::memory_order_relaxed);
      log::warning("cannot serve a new connection: {}", error.what());
    }
  });
}

void Worker::serve_datagrams(const Listener& listener) {
  post([this, &listener] { add(new_channel_id(), open_datagram_socket(*this, listener)); });
}

void Worker::wake(uint64_t channel_id) {
  const std::lock_guard lock(inbox_mutex_);
  wakes_.push_back(channel_id);
  if (wakes_.size() == 1) eventfd_write(inbox_signal_.get(), 1);
}

void Worker::post(std::function<void()> task) {
  const std::lock_guard lock(inbox_mutex_);
  tasks_.push_back(std::move(task));
  if (tasks_.size() == 1) eventfd_write(inbox_signal_.get(), 1);
}

void Worker::tick(bool others_wait) {
  post([this, others_wait] {
    buffers_.trim();
    if (!others_wait && !ticks_always_) return;
    drive_all([&](Channel& channel) { return channel.on_tick(others_wait); });
  });
}

void Worker::stop() {
  environment_.handshakes.stop();
  const auto stopped = std::make_shared<std::promise<void>>();
  const std::future<void> done = stopped->get_future();
  post([this, stopped] {
    stopping_ = true;
    drive_all([](Channel& channel) { return channel.on_stop(); });
    stopped->set_value();
  });
  done.wait();
}

void Worker::join() {
  if (thread_.joinable()) thread_.join();
}

std::vector<ConnectionInfo> Worker::connections() const {
  const std::lock_guard lock(channels_mutex_);
  std::vector<ConnectionInfo> infos;
  for (const auto& [id, channel] : channels_) {
    if (auto info = channel->describe()) infos.push_back(std::move(*info));
  }
  return infos;
}

std::unique_ptr<Handler> Worker::make_handler(const Listener& listener, int socket,
                                              uint64_t channel_id, const Address* datagram_source) {
  return environment_.make_handler(
      {listener, socket, index_, Waker(*this, channel_id), datagram_source});
}

void Worker::add(uint64_t channel_id, std::unique_ptr<Channel> channel) {
  channel->id_ = channel_id;
  const std::lock_guard lock(channels_mutex_);
  channels_.emplace(channel_id, std::move(channel));
}

void Worker::remove(Channel& channel) {
  std::unique_lock lock(channels_mutex_);
  const auto removed = channels_.extract(channel.id_);
  lock.unlock();
}

void Worker::watch(int epoll_operation, int socket, uint32_t events, Channel& channel) {
  epoll_event event{events, {.ptr = &channel}};
  checked(epoll_ctl(epoll_.get(), epoll_operation, socket, &event), "epoll_ctl");
}

bool Worker::shake_hands(uint64_t channel_id, std::function<void()> step) {
  return environment_.handshakes.run(std::move(step), Waker(*this, channel_id),
                                     spent_on_handshakes_);
}

void Worker::loop() {
  std::array<epoll_event, 256> events{};
  while (!stopping_ || !channels_.empty()) {
    const int timeout_ms = queued_.empty() ? -1 : any_runnable_ ? 0 : kStarvedRetryMs;
    busy_since_ms_.store(0, std::memory_order_relaxed);
    const int count = epoll_wait(epoll_.get(), events.data(), events.size(), timeout_ms);
    now_ms_ = coarse_steady_ms();
    busy_since_ms_.store(now_ms_, std::memory_order_relaxed);
    spent_on_handshakes_ = {};
    bool has_mail = false;
    for (int i = 0; i < count; ++i) {
      const epoll_event& event = events[i];
      if (auto* channel = static_cast<Channel*>(event.data.ptr)) {
        drive(*channel, [&](Channel& ready) { return ready.on_events(event.events, count > 1); });
        if (!received_.empty() && received_.back()->input().size() > BufferBudget::kUnchargedBytes)
          serve_received();
      } else {
        has_mail = true;
      }
      if ((i + 1) % kRoundChannels == 0 || i + 1 == count) {
        serve_received();
        send_replies();
      }
    }
    // Only now, since these may destroy a channel that `events` points to.
    if (has_mail) read_inbox();
    if (!queued_.empty()) run_queued();
  }
  busy_since_ms_.store(0, std::memory_order_relaxed);
}

// In the order of their arrival. Their waits for memory overlap if the engine sees them coming.
void Worker::serve_received() {
  if (received_.size() > 1) {
    std::array<std::string_view, kRoundChannels> inputs;
    std::ranges::transform(received_, inputs.begin(), &Channel::input);
    environment_.foresee(std::span(inputs).first(received_.size()));
  }
  for (Channel* channel : received_)
    drive(*channel, [](Channel& ready) { return ready.on_turn(); });
  received_.clear();
}

// A client that has gone to sleep is woken once for all of them, and not by each.
void Worker::send_replies() {
  for (Channel* channel : replying_) drive(*channel, [](Channel& ready) { return ready.run(); });
  replying_.clear();
}

void Worker::read_inbox() {
  std::vector<std::function<void()>> tasks;
  {
    const std::lock_guard lock(inbox_mutex_);
    running_.swap(wakes_);
    tasks.swap(tasks_);
  }
  for (const uint64_t id : running_) {
    const auto found = channels_.find(id);
    if (found == channels_.end()) continue;
    drive(*found->second, [](Channel& channel) { return channel.on_wake(); });
  }
  running_.clear();
  for (const auto& task : tasks) task();
}

void Worker::run_queued() {
  running_.swap(queued_);
  any_runnable_ = false;
  for (const uint64_t id : running_) {
    const auto found = channels_.find(id);
    if (found == channels_.end()) continue;
    found->second->queued_ = false;
    drive(*found->second, [](Channel& channel) { return channel.run(); });
  }
  running_.clear();
}

}  // namespace larder::net
