#include "larder/client/batch.hpp"

#include <deque>

#include "client/cluster.hpp"
#include "larder/client.hpp"

namespace larder::client {

struct Batch::State {
  std::vector<Request> requests;
  std::deque<std::string> bytes;  // What the requests point to. A deque never moves its elements.

  static Batch& push(Batch& batch, Request request) {
    if (!batch.state_) batch.state_ = std::make_unique<State>();
    State& state = *batch.state_;
    request.key = state.bytes.emplace_back(request.key);
    if (!request.value.empty()) request.value = state.bytes.emplace_back(request.value);
    state.requests.push_back(request);
    return batch;
  }
};

Batch::Batch() = default;
Batch::Batch(Batch&&) noexcept = default;
Batch& Batch::operator=(Batch&&) noexcept = default;
Batch::~Batch() = default;

size_t Batch::size() const {
  return state_ ? state_->requests.size() : 0;
}

void Batch::clear() {
  state_.reset();
}

Batch& Batch::get(std::string_view key) {
  return State::push(*this, {.verb = Verb::kGet, .key = key});
}

Batch& Batch::gets(std::string_view key) {
  return State::push(*this, {.verb = Verb::kGets, .key = key});
}

Batch& Batch::gat(std::string_view key, Expiry expiry) {
  return State::push(*this, {.verb = Verb::kGat, .key = key, .expiry = expiry});
}

Batch& Batch::set(std::string_view key, std::string_view value, const StoreOptions& options) {
  return State::push(*this, store_request(Verb::kSet, key, value, options));
}

Batch& Batch::add(std::string_view key, std::string_view value, const StoreOptions& options) {
  return State::push(*this, store_request(Verb::kAdd, key, value, options));
}

Batch& Batch::replace(std::string_view key, std::string_view value, const StoreOptions& options) {
  return State::push(*this, store_request(Verb::kReplace, key, value, options));
}

Batch& Batch::append(std::string_view key, std::string_view value, const StoreOptions& options) {
  return State::push(*this, store_request(Verb::kAppend, key, value, options));
}

Batch& Batch::prepend(std::string_view key, std::string_view value, const StoreOptions& options) {
  return State::push(*this, store_request(Verb::kPrepend, key, value, options));
}

Batch& Batch::cas(std::string_view key, std::string_view value, uint64_t token,
                  const StoreOptions& options) {
  return State::push(*this, store_request(Verb::kCas, key, value, options, token));
}

Batch& Batch::touch(std::string_view key, Expiry expiry, const WriteOptions& options) {
  return State::push(
      *this, {.verb = Verb::kTouch, .key = key, .expiry = expiry, .noreply = options.noreply});
}

Batch& Batch::remove(std::string_view key, const WriteOptions& options) {
  return State::push(*this, {.verb = Verb::kDelete, .key = key, .noreply = options.noreply});
}

Batch& Batch::incr(std::string_view key, uint64_t delta, const WriteOptions& options) {
  return State::push(
      *this, {.verb = Verb::kIncr, .key = key, .number = delta, .noreply = options.noreply});
}

Batch& Batch::decr(std::string_view key, uint64_t delta, const WriteOptions& options) {
  return State::push(
      *this, {.verb = Verb::kDecr, .key = key, .number = delta, .noreply = options.noreply});
}

std::vector<Result<Outcome>> Client::execute(const Batch& batch) const {
  std::vector<Result<Outcome>> outcomes;
  if (batch.size() == 0) return outcomes;
  outcomes.reserve(batch.size());
  for (Result<Response>& response : cluster_->execute(batch.state_->requests)) {
    if (response) {
      outcomes.emplace_back(static_cast<Outcome&&>(*response));
    } else {
      outcomes.emplace_back(response.error());
    }
  }
  return outcomes;
}

}  // namespace larder::client
