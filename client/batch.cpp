#include "larder/client/batch.hpp"

#include <deque>

#include "client/cluster.hpp"
#include "larder/client.hpp"

namespace larder::client {

struct Batch::State {
  std::vector<Request> requests;
  std::deque<std::string> bytes;  // What the requests point to. A deque never moves its elements.

  void push(Request request) {
    request.key = bytes.emplace_back(request.key);
    if (!request.value.empty()) request.value = bytes.emplace_back(request.value);
    requests.push_back(request);
  }
};

Batch::Batch() = default;
Batch::Batch(Batch&&) noexcept = default;
Batch& Batch::operator=(Batch&&) noexcept = default;
Batch::~Batch() = default;

Batch::State& Batch::state() {
  if (!state_) state_ = std::make_unique<State>();
  return *state_;
}

size_t Batch::size() const {
  return state_ ? state_->requests.size() : 0;
}

void Batch::clear() {
  state_.reset();
}

Batch& Batch::get(std::string_view key) {
  state().push({.verb = Verb::kGet, .key = key});
  return *this;
}

Batch& Batch::gets(std::string_view key) {
  state().push({.verb = Verb::kGets, .key = key});
  return *this;
}

Batch& Batch::gat(std::string_view key, Expiry expiry) {
  state().push({.verb = Verb::kGat, .key = key, .expiry = expiry});
  return *this;
}

Batch& Batch::set(std::string_view key, std::string_view value, const StoreOptions& options) {
  state().push(store_request(Verb::kSet, key, value, options));
  return *this;
}

Batch& Batch::add(std::string_view key, std::string_view value, const StoreOptions& options) {
  state().push(store_request(Verb::kAdd, key, value, options));
  return *this;
}

Batch& Batch::replace(std::string_view key, std::string_view value, const StoreOptions& options) {
  state().push(store_request(Verb::kReplace, key, value, options));
  return *this;
}

Batch& Batch::append(std::string_view key, std::string_view value, const StoreOptions& options) {
  state().push(store_request(Verb::kAppend, key, value, options));
  return *this;
}

Batch& Batch::prepend(std::string_view key, std::string_view value, const StoreOptions& options) {
  state().push(store_request(Verb::kPrepend, key, value, options));
  return *this;
}

Batch& Batch::cas(std::string_view key, std::string_view value, uint64_t token,
                  const StoreOptions& options) {
  state().push(store_request(Verb::kCas, key, value, options, token));
  return *this;
}

Batch& Batch::touch(std::string_view key, Expiry expiry, const WriteOptions& options) {
  state().push({.verb = Verb::kTouch, .key = key, .expiry = expiry, .noreply = options.noreply});
  return *this;
}

Batch& Batch::remove(std::string_view key, const WriteOptions& options) {
  state().push({.verb = Verb::kDelete, .key = key, .noreply = options.noreply});
  return *this;
}

Batch& Batch::incr(std::string_view key, uint64_t delta, const WriteOptions& options) {
  state().push({.verb = Verb::kIncr, .key = key, .number = delta, .noreply = options.noreply});
  return *this;
}

Batch& Batch::decr(std::string_view key, uint64_t delta, const WriteOptions& options) {
  state().push({.verb = Verb::kDecr, .key = key, .number = delta, .noreply = options.noreply});
  return *this;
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
