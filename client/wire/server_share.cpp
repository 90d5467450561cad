#include "client/wire/server_share.hpp"

#include <algorithm>

#include "client/wire/packet.hpp"

namespace larder::client {
namespace {

// Keeps a line within what proxies accept, and bounds the search for a value's key.
constexpr size_t kMaxKeysPerCommand = 1000;

}  // namespace

ServerShare::ServerShare(const std::string& server, std::span<const Request> requests,
                         std::span<Result<Response>> results)
    : server_(server), requests_(requests), results_(results) {}

void ServerShare::add(size_t index) {
  const Request& added = requests_[index];
  if (indexes_.empty()) indexes_.reserve(std::min(requests_.size() - index, kMaxKeysPerCommand));
  indexes_.push_back(index);
  traits_.read_only &= is_read_only(added.verb);
  traits_.noreply &= added.noreply;
  if (is_meta(added.verb)) traits_.protocol = Protocol::kText;
  if (needs_packet(added)) traits_.protocol = Protocol::kBinary;
  if (added.noreply) results_[index]->status = Status::kSent;
  if (added.expiry != Expiry::never()) {
    has_late_dates_ |= exptime_of(added.expiry) > kLastDateOfMemcached;
  }
}

size_t ServerShare::end_of_command(size_t first) const {
  const Verb verb = request(first).verb;
  // Not gat: memcached limits the length of every line but those of get and gets.
  if (verb == Verb::kGat || !asks_for_values(request(first))) return first + 1;
  const size_t limit = std::min(indexes_.size(), first + kMaxKeysPerCommand);
  size_t end = first + 1;
  while (end < limit && request(end).verb == verb && !request(end).binary_key) ++end;
  return end;
}

int64_t ServerShare::exptime(const Request& of) const {
  return std::min(exptime_of(of.expiry), last_date_);
}

void ServerShare::write(std::string& out) const {
  for (size_t position = 0; position < indexes_.size();) {
    const Request& first = request(position);
    const size_t end = end_of_command(position);
    write_request(first, exptime(first), traits_.noreply, out);
    while (++position < end) {
      out += ' ';
      out += request(position).key;
    }
    if (asks_for_values(first)) out += "\r\n";
  }
}

void ServerShare::write_packets(std::string& out) const {
  for (const size_t index : indexes_) {
    write_packet(packet_of(requests_[index], exptime(requests_[index]), traits_.noreply), out);
  }
}

Dialogue::Step ServerShare::take(const Reply& reply) {
  if (end_ == first_) end_ = reply.packet ? first_ + 1 : end_of_command(first_);
  if (reply.kind == Reply::Kind::kError) return take_error(reply);
  const Verb verb = request(first_).verb;
  if (!reply.packet && asks_for_values(request(first_))) {
    if (reply.kind == Reply::Kind::kValue) return take_value(reply);
    return reply.line == "END" ? next_command() : Step::kUnexpected;
  }
  std::optional<Response> response =
      reply.packet ? interpret_packet(verb, reply) : interpret(verb, reply);
  if (!response) return Step::kUnexpected;
  *result(first_) = std::move(*response);
  return next_command();
}

// Servers answer in the order asked, but a proxy need not, so the search wraps around.
Dialogue::Step ServerShare::take_value(const Reply& reply) {
  for (size_t tried = first_; tried < end_; ++tried) {
    if (cursor_ == end_) cursor_ = first_;
    const size_t position = cursor_++;
    Response& response = *result(position);
    if (response.status == Status::kHit || request(position).key != reply.key) continue;
    response.status = Status::kHit;
    response.item.value = std::string(reply.value);
    response.item.flags = reply.flags;
    response.item.cas = reply.number;
    return Step::kMore;
  }
  return Step::kUnexpected;
}

Dialogue::Step ServerShare::take_error(const Reply& reply) {
  const Error error = error_of(reply);
  // A server that rejects a storage command's line goes on to read its value as commands.
  if (error.code != ErrorCode::kServerError && carries_value(request(first_).verb) &&
      !reply.packet) {
    return Step::kRefused;
  }
  // An engine may fail after it has made a change, as when a commit's answer is lost.
  fail_until(end_, from_server(server_, error), error.code == ErrorCode::kServerError);
  return next_command();
}

Dialogue::Step ServerShare::next_command() {
  first_ = cursor_ = end_;
  return first_ == indexes_.size() ? Step::kDone : Step::kMore;
}

void ServerShare::fail(const Error& error, bool sent) {
  fail_until(indexes_.size(), error, sent);
}

void ServerShare::fail_until(size_t end, const Error& error, bool sent) {
  for (size_t position = first_; position < end; ++position) {
    if (result(position)->status == Status::kHit) continue;
    const bool maybe_applied = sent && !is_read_only(request(position).verb);
    result(position) = Error{error.code, error.message, maybe_applied};
  }
}

}  // namespace larder::client
