#include "cookies.hpp"

#include <algorithm>
#include <cstring>

#include "server_api.hpp"

namespace larder::classic {
namespace {

constexpr int64_t kMaxWaitSeconds = 60;
constexpr std::chrono::milliseconds kPatrolInterval(100);
// A cookie rests behind this many others, so that a stray notification finds it unused.
constexpr size_t kRestingCookies = 1024;

// Never destroyed, since an engine's threads may notify even while the process exits.
struct Registry {
  std::mutex mutex;
  Cookies* active = nullptr;
  std::deque<Cookie> cookies;
};

Registry& registry() {
  static Registry& instance = *new Registry;
  return instance;
}

}  // namespace

void Cookie::notify(const void* cookie, Code status) {
  if (cookie == nullptr) return;
  Cookie& self = from(cookie);
  const std::lock_guard lock(registry().mutex);
  self.status_ = status == kNone ? Code{ENGINE_FAILED} : status;
  Cookies* cookies = registry().active;
  if (cookies != nullptr && cookies->parked_.erase(&self) != 0) {
    cookies->resumers_.submit(*self.batch_);
  }
}

void Cookie::release(Form& form, void* it) {
  if (abandoned_) return unreleased_.push_back(it);
  form.release(this, it);
}

void Cookie::begin_exchange(std::string_view request, size_t max_answer_bytes) {
  const std::lock_guard lock(exchange_mutex_);
  request_.assign(request.size() / sizeof request_[0] + 1, {});
  request.copy(reinterpret_cast<char*>(request_.data()), request.size());
  answer_.emplace();
  max_answer_bytes_ = max_answer_bytes;
}

protocol_binary_request_header* Cookie::request() {
  return request_.data();
}

void Cookie::add_stat(std::string_view name, std::string_view value) {
  if (!name.empty()) add_response({.key = name, .body = value});
}

bool Cookie::add_response(Response response) {
  const std::lock_guard lock(exchange_mutex_);
  if (!answer_) return false;
  const size_t at = answer_->size();
  if (at + response.bytes() > max_answer_bytes_) {
    answer_.reset();
    return false;
  }
  response.opcode = request_[0].request.opcode;
  response.opaque = request_[0].request.opaque;
  answer_->resize(at + response.bytes());
  write_response(response, answer_->data() + at);
  return true;
}

std::optional<std::string> Cookie::end_exchange() {
  const std::lock_guard lock(exchange_mutex_);
  if (!abandoned_) std::exchange(request_, {});
  return std::exchange(answer_, std::nullopt);
}

Cookies::Cookies(const larder_host& host, Form& form)
    : host_(host),
      form_(form),
      // The queue needs no limit of its own: it holds one batch for each connection at most.
      resumers_(std::max(host.worker_threads, 1U), SIZE_MAX,
                [this](Batch batch) {
                  Cookie& cookie = Cookie::from(batch.session());
                  server_api::raise(ON_SWITCH_CONN, &cookie, &cookie);
                  cookie.blocked_.resume();
                  return advance(cookie);
                }),
      patrol_("larder-patrol", [this] { return patrol(); }) {
  const std::lock_guard lock(registry().mutex);
  registry().active = this;
}

Cookies::~Cookies() {
  {
    const std::lock_guard lock(registry().mutex);
    registry().active = nullptr;
  }
  patrol_.stop();
  for (Cookie* cookie : lingering_) recycle(*cookie);
}

Cookie& Cookies::open(int socket) {
  Cookie* cookie = nullptr;
  {
    const std::lock_guard lock(registry().mutex);
    if (spare_.size() <= kRestingCookies) spare_.push_front(&registry().cookies.emplace_back());
    cookie = spare_.front();
    spare_.pop_front();
  }
  cookie->socket_ = socket;
  cookie->engine_data = nullptr;
  cookie->reservations = 0;
  cookie->abandoned_ = false;
  server_api::raise(ON_CONNECT, nullptr, cookie);
  return *cookie;
}

void Cookies::close(Cookie& cookie) {
  server_api::raise(ON_DISCONNECT, nullptr, &cookie);
  cookie.socket_ = -1;
  const std::lock_guard lock(registry().mutex);
  if (cookie.abandoned_ || cookie.reservations > 0) return lingering_.push_back(&cookie);
  spare_.push_back(&cookie);
}

larder_progress Cookies::run(Batch batch, Task<> task) {
  if (task.done()) return LARDER_DONE;
  Cookie& cookie = Cookie::from(batch.session());
  cookie.batch_ = batch;
  cookie.task_.emplace(std::move(task));
  return advance(cookie);
}

larder_progress Cookies::advance(Cookie& cookie) {
  while (!cookie.task_->done()) {
    if (park(cookie)) return LARDER_PENDING;
    cookie.blocked_.resume();
  }
  cookie.task_.reset();
  return LARDER_DONE;
}

bool Cookies::park(Cookie& cookie) {
  cookie.parked_at_ = host_.now(&host_);
  const std::lock_guard lock(registry().mutex);
  if (cookie.status_ != Cookie::kNone) return false;
  parked_.insert(&cookie);
  return true;
}

kit::Duration Cookies::patrol() {
  std::unique_lock lock(registry().mutex);
  abandon_overdue();
  const std::vector<Cookie*> settled = take_settled();
  lock.unlock();
  for (Cookie* cookie : settled) recycle(*cookie);
  return kPatrolInterval;
}

void Cookies::abandon_overdue() {
  const bool past_deadline = std::chrono::steady_clock::now() >= deadline_.load();
  const int64_t now = host_.now(&host_);
  std::erase_if(parked_, [&](Cookie* cookie) {
    if (!past_deadline && now - cookie->parked_at_ <= kMaxWaitSeconds) return false;
    cookie->abandoned_ = true;
    resumers_.submit(*cookie->batch_);
    return true;
  });
}

std::vector<Cookie*> Cookies::take_settled() {
  std::vector<Cookie*> settled;
  std::erase_if(lingering_, [&](Cookie* cookie) {
    const bool awaits_notification = cookie->abandoned_ && cookie->status_ == Cookie::kNone;
    if (awaits_notification || cookie->reservations > 0) return false;
    settled.push_back(cookie);
    return true;
  });
  return settled;
}

void Cookies::recycle(Cookie& cookie) {
  for (void* it : std::exchange(cookie.unreleased_, {})) form_.release(&cookie, it);
  const std::lock_guard lock(registry().mutex);
  spare_.push_back(&cookie);
}

}  // namespace larder::classic
