// An errand is open until its waker is woken, which happens under the board's lock. So once `stop`
// has returned, no thread touches a worker. Runners are started on demand, and end when idle.
#include "access/errands.hpp"

#include <condition_variable>
#include <list>
#include <map>
#include <mutex>
#include <utility>

#include "base/log.hpp"

namespace larder::access {

class Errands::Board : public std::enable_shared_from_this<Board> {
 public:
  std::shared_ptr<const Errand> post(std::function<void()> work, net::Waker waker) {
    auto entry = std::make_shared<Entry>(Entry{{}, std::move(work), waker, now() + kPatience});
    const std::lock_guard lock(mutex_);
    if (is_stopped_) {
      waker.wake();
      return entry;
    }
    if (runners_ < kMostThreads) {
      std::thread([self = shared_from_this()] { self->run(); }).detach();
      ++runners_;
    }
    entry->place = queued_.insert(queued_.end(), entry);
    if (queued_.size() == 1 && running_.empty()) changed_.notify_all();
    return entry;
  }

  bool nap(std::chrono::milliseconds time, net::Waker waker) {
    const std::lock_guard lock(mutex_);
    if (is_stopped_) return false;
    const auto place = naps_.emplace(now() + time, waker);
    if (place == naps_.begin()) changed_.notify_all();
    return true;
  }

  size_t naps() {
    const std::lock_guard lock(mutex_);
    return naps_.size();
  }

  // Ends naps, and gives up errands, as their time runs out.
  void oversee() {
    std::unique_lock lock(mutex_);
    while (!is_stopped_) {
      const Entries& oldest = running_.empty() ? queued_ : running_;
      const Time errand_ends = oldest.empty() ? Time::max() : oldest.front()->deadline;
      const Time nap_ends = naps_.empty() ? Time::max() : naps_.begin()->first;
      if (nap_ends <= now()) {
        naps_.extract(naps_.begin()).mapped().wake();
      } else if (errand_ends <= now()) {
        log::warning("giving up a login that SASL has not decided in {} seconds",
                     kPatience.count());
        close(*oldest.front());
      } else {
        changed_.wait_until(lock, std::min(errand_ends, nap_ends));
      }
    }
  }

  void stop() {
    const std::lock_guard lock(mutex_);
    is_stopped_ = true;
    for (const auto& [end, waker] : std::exchange(naps_, {})) waker.wake();
    while (!queued_.empty()) close(*queued_.front());
    while (!running_.empty()) close(*running_.front());
    changed_.notify_all();
  }

  // So that, as a rule, no runner is at work while the process exits.
  void wait_for_runners(std::chrono::milliseconds patience) {
    std::unique_lock lock(mutex_);
    changed_.wait_for(lock, patience, [this] { return runners_ == 0; });
  }

 private:
  struct Entry;
  using Time = std::chrono::steady_clock::time_point;
  using Entries = std::list<std::shared_ptr<Entry>>;  // oldest first

  struct Entry : Errand {
    std::function<void()> work;  // a runner takes it
    net::Waker waker;
    Time deadline;
    Entries::iterator place;
    bool has_started = false;
    bool is_open = true;
  };

  static Time now() { return std::chrono::steady_clock::now(); }

  void run() {
    pthread_setname_np(pthread_self(), "larder-login");
    std::unique_lock lock(mutex_);
    while (!queued_.empty()) {
      const std::shared_ptr<Entry> entry = queued_.front();
      running_.splice(running_.end(), queued_, entry->place);
      entry->has_started = true;
      lock.unlock();
      const bool is_done = attempt(std::exchange(entry->work, nullptr));
      lock.lock();
      if (!entry->is_open) continue;
      entry->is_done = is_done;
      close(*entry);
    }
    if (--runners_ == 0 && is_stopped_) changed_.notify_all();
  }

  static bool attempt(const std::function<void()>& work) try {
    work();
    return true;
  } catch (const std::exception& error) {
    log::error("cannot check a login: {}", error.what());
    return false;
  }

  void close(Entry& entry) {
    entry.is_open = false;
    entry.waker.wake();
    (entry.has_started ? running_ : queued_).erase(entry.place);
  }

  std::mutex mutex_;
  std::condition_variable changed_;
  Entries queued_;
  Entries running_;
  std::multimap<Time, net::Waker> naps_;
  size_t runners_ = 0;
  bool is_stopped_ = false;
};

Errands::Errands() : board_(std::make_shared<Board>()), overseer_([this] { board_->oversee(); }) {
  pthread_setname_np(overseer_.native_handle(), "larder-login");
}

Errands::~Errands() {
  stop();
  overseer_.join();
  board_->wait_for_runners(std::chrono::milliseconds(500));
}

std::shared_ptr<const Errands::Errand> Errands::send(std::function<void()> work, net::Waker waker) {
  return board_->post(std::move(work), waker);
}

bool Errands::nap(std::chrono::milliseconds time, net::Waker waker) {
  return board_->nap(time, waker);
}

size_t Errands::naps() const {
  return board_->naps();
}

void Errands::stop() {
  board_->stop();
}

}  // namespace larder::access
