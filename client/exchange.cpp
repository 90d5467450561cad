// How a reply is kept from reaching the wrong request:
// - A connection goes back to the pool only after its dialogue ended at the last byte received.
//   After a time-out, a surprise or an exception it is closed, and a late reply dies with it.
// - A noreply command may still draw an error line. So the next request that wants an answer goes
//   behind a fence, and error lines that come before the fence's reply are dropped. So does the
//   request after an error, because some mistakes draw two error lines.
// - In the binary protocol a reply says that it answers a noreply command, so no fence is needed.
#include "client/exchange.hpp"

#include <algorithm>
#include <utility>
#include <vector>

#include "client/login.hpp"
#include "client/wire/failure.hpp"
#include "client/wire/item_request.hpp"
#include "client/wire/packet.hpp"
#include "client/wire/text.hpp"

namespace larder::client {
namespace {

// Unlike `mn`, this passes through twemproxy and old servers. Unlike `get`, no engine can fail it.
constexpr std::string_view kFence = "version\r\n";

int milliseconds_until(Clock::time_point time, Clock::time_point now) {
  const int64_t left_ms = std::chrono::ceil<std::chrono::milliseconds>(time - now).count();
  return static_cast<int>(std::clamp<int64_t>(left_ms, 0, 60'000));
}

Error unexpected_reply(const Reply& reply) {
  return Error{ErrorCode::kBadReply, "unexpected reply " + in_quotes(reply.line)};
}

bool answers_noreply(const Reply& reply) {
  return reply.packet ? reply.packet->unheeded : reply.kind == Reply::Kind::kError;
}

}  // namespace

Exchange::Exchange(Server& server, Dialogue& dialogue)
    : server_(server),
      dialogue_(dialogue),
      traits_(dialogue.traits()),
      opens_binary_(traits_.protocol == Dialogue::Protocol::kBinary) {}

Exchange::~Exchange() {
  if (!active()) return;
  lease_->connection.reset();
  release(nullptr);
}

void Exchange::run(std::span<Exchange> exchanges) {
  for (Exchange& exchange : exchanges) exchange.start();
  // The clock starts here, so that one slow name lookup does not use up other servers' time.
  Clock::time_point now = Clock::now();
  for (Exchange& exchange : exchanges)
    exchange.deadline_ = now + exchange.server_.options().timeout;
  if (exchanges.size() == 1 && exchanges.front().await_reply()) {
    if (!exchanges.front().active()) return;
    now = Clock::now();
  }

  std::vector<pollfd> polled(exchanges.size());
  while (true) {
    Clock::time_point wake = Clock::time_point::max();
    for (size_t i = 0; i < exchanges.size(); ++i) {
      const Exchange& exchange = exchanges[i];
      polled[i] = {.fd = -1};
      if (!exchange.active()) continue;
      polled[i] = exchange.connection().transport.interest(exchange.has_output());
      wake = std::min(wake, exchange.wake_time());
    }
    if (wake == Clock::time_point::max()) return;
    // An interrupted poll reports no events, and the deadlines still hold.
    poll(polled.data(), polled.size(), milliseconds_until(wake, now));
    now = Clock::now();
    for (size_t i = 0; i < exchanges.size(); ++i) {
      if (exchanges[i].active()) exchanges[i].advance(polled[i].revents, now);
    }
  }
}

Clock::time_point Exchange::wake_time() const {
  const Transport& transport = connection().transport;
  return transport.connecting() ? std::min(deadline_, transport.connect_deadline()) : deadline_;
}

bool Exchange::suits(const Connection& other) const {
  return traits_.protocol !=
         (other.binary ? Dialogue::Protocol::kText : Dialogue::Protocol::kBinary);
}

Parsed Exchange::parse_next(size_t max_value_bytes, Reply& reply) const {
  const std::string_view input = connection().input.view();
  return connection().binary ? parse_packet(input, max_value_bytes, reply)
                             : parse_reply(input, max_value_bytes, reply);
}

void Exchange::start() {
  Result<Server::Lease> lease = server_.acquire();
  if (!lease) return dialogue_.fail(from_server(server_.name(), lease.error()), false);
  lease_ = std::move(*lease);
  if (lease_->connection && !suits(connection())) lease_->connection.reset();
  // A write cannot be sent twice, so it is worth a system call to see that the server is there.
  if (lease_->connection && !traits_.read_only && !still_open()) lease_->connection.reset();
  begin_on_connection();
}

// Also drains the errors of earlier noreply commands, lest they fill the socket.
bool Exchange::still_open() {
  ByteBuffer& input = connection().input;
  for (int round = 0; round < 2; ++round) {
    const Result<size_t> count = connection().receive(false);
    if (!count) return false;
    if (*count == 0) break;
    if (!connection().unsettled) return false;
    Reply reply;
    for (Parsed parsed = parse_next(0, reply); parsed.bytes > 0 || parsed.problem;
         parsed = parse_next(0, reply)) {
      if (parsed.problem || !answers_noreply(reply)) return false;
      input.consume(parsed.bytes);
    }
  }
  return true;
}

void Exchange::begin_on_connection() {
  reused_ = lease_->connection != nullptr;
  sent_bytes_ = 0;
  answered_ = false;
  if (!reused_) {
    lease_->connection = std::make_unique<Connection>();
    const Result<void> opened =
        connection().transport.open(server_.endpoint(), server_.tls(), server_.options());
    if (!opened) return fail(opened.error());
    connection().binary = opens_binary_;
    connection().output = greeting(server_.options(), opens_binary_);
    greeting_ = has_output();
  }
  if (!greeting_) write_dialogue();
  if (connection().transport.connecting()) return;
  if (const Result<void> sent = send(); !sent) return fail(sent.error());
  if (answered_ && !has_output()) finish();
}

void Exchange::write_dialogue() {
  sent_bytes_ = 0;
  answered_ = traits_.noreply;
  fenced_ = connection().unsettled && !traits_.noreply && !connection().binary;
  connection().unsettled = traits_.noreply;
  connection().output.assign(fenced_ ? kFence : "");
  connection().binary ? dialogue_.write_packets(connection().output)
                      : dialogue_.write(connection().output);
}

// The usual call has one server, and has sent all it has to say. It can wait in the read itself.
// Returns whether it did.
bool Exchange::await_reply() {
  if (!active() || !reused_ || has_output() || server_.tls() != nullptr) return false;
  if (const Result<void> received = receive(true); !received) {
    fail(received.error());
  } else if (answered_) {
    finish();
  }
  return true;
}

void Exchange::advance(short events, Clock::time_point now) {
  if (const Result<void> moved = transfer(events, now); !moved) return fail(moved.error());
  if (answered_ && !(traits_.noreply && has_output())) return finish();
  if (now >= deadline_) time_out();
}

void Exchange::time_out() {
  const bool fell_silent = traits_.max_silence.count() != 0 && heard_ && !greeting_;
  const auto waited = fell_silent ? traits_.max_silence : server_.options().timeout;
  const std::string limit = std::to_string(waited.count()) + " ms";
  if (connection().transport.handshaking()) {
    return fail({ErrorCode::kTlsFailed, "no TLS handshake within " + limit});
  }
  if (connection().transport.connecting()) {
    return fail({ErrorCode::kConnectFailed, "cannot connect within " + limit});
  }
  fail({ErrorCode::kTimeout, "no complete reply within " + limit});
}

// Reads while it writes: a server stops reading once its replies back up.
Result<void> Exchange::transfer(short events, Clock::time_point now) {
  Transport& transport = connection().transport;
  if (transport.connecting()) {
    if (events == 0 && now < transport.connect_deadline()) return {};
    if (Result<void> made = transport.connect(events != 0); !made || transport.connecting()) {
      return made;
    }
  }
  for (bool more = (events & ~POLLOUT) != 0; more; more = transport.has_buffered_input()) {
    if (Result<void> received = receive(false); !received) return received;
  }
  return (events & POLLOUT) != 0 && has_output() ? send() : Result<void>();
}

Result<void> Exchange::send() {
  std::string_view unsent = std::string_view(connection().output).substr(sent_bytes_);
  // memcached 1.6.18 can stop halfway through a TLS record that ends a large value, until the
  // socket has more for it. So the last byte of a long message goes in a record of its own.
  constexpr size_t kTlsRecordBytes = 16384;
  if (server_.tls() != nullptr && connection().output.size() > kTlsRecordBytes &&
      unsent.size() > 1) {
    unsent.remove_suffix(1);
  }
  const Result<size_t> count = connection().transport.write(unsent);
  if (!count) return count.error();
  sent_bytes_ += *count;
  return {};
}

Result<void> Exchange::receive(bool patiently) {
  const Result<size_t> count = connection().receive(patiently);
  if (!count) return count.error();
  heard_ |= *count > 0;
  Result<void> delivered = deliver_all();
  // After the delivery, so that the time which the caller takes over it is no silence.
  if (*count > 0 && traits_.max_silence.count() != 0 && heard_ && !greeting_) {
    deadline_ = Clock::now() + traits_.max_silence;
  }
  return delivered;
}

Result<void> Exchange::deliver_all() {
  ByteBuffer& input = connection().input;
  Reply reply;
  while (!answered_ || traits_.noreply) {
    const Parsed parsed = parse_next(server_.options().max_value_bytes, reply);
    if (parsed.problem) {
      return Error{ErrorCode::kBadReply, std::string("bad reply: ") + parsed.problem};
    }
    if (parsed.bytes == 0) break;
    if (Result<void> delivered = deliver(reply); !delivered) return delivered;
    input.consume(parsed.bytes);
    if (greeting_) return end_greeting();
  }
  return {};
}

Result<void> Exchange::end_greeting() {
  if (has_output() || !connection().input.empty()) {
    return Error{ErrorCode::kBadReply, "bad reply: the server spoke out of turn"};
  }
  if (!suits(connection())) {
    return Error{ErrorCode::kUnsupported,
                 "with SASL the server speaks only the binary protocol, which lacks this command"};
  }
  greeting_ = heard_ = false;
  write_dialogue();
  return send();
}

Result<void> Exchange::deliver(const Reply& reply) {
  if (reply.kind == Reply::Kind::kError && !server_.options().login && demands_login(reply)) {
    return Error{ErrorCode::kLoginFailed, "the server wants a user and password"};
  }
  if (greeting_) return take_greeting(server_.options(), reply);
  if (reply.packet && reply.packet->unheeded) return {};
  if (fenced_ || traits_.noreply) {
    if (answers_noreply(reply)) return {};
    if (!fenced_ || reply.word != "VERSION") return unexpected_reply(reply);
    fenced_ = false;
    return {};
  }
  connection().unsettled |= reply.kind == Reply::Kind::kError;
  const Dialogue::Step step = dialogue_.take(reply);
  if (step == Dialogue::Step::kRefused) return error_of(reply);
  if (step == Dialogue::Step::kUnexpected) return unexpected_reply(reply);
  answered_ = step == Dialogue::Step::kDone;
  return {};
}

void Exchange::finish() {
  // A server can refuse a large value before it has all been sent.
  if (has_output() || (!traits_.noreply && !connection().input.empty())) {
    lease_->connection.reset();
  } else {
    connection().shrink();
  }
  release(nullptr);
}

void Exchange::fail(Error error) {
  // Larder says in binary why it hangs up on the text protocol.
  if (!connection().binary && connection().input.view().starts_with('\x81')) heard_ = false;
  lease_->connection.reset();
  const bool lost = error.code == ErrorCode::kConnectionLost;
  if (lost && reused_ && !heard_ && (traits_.read_only || sent_bytes_ == 0)) {
    return begin_on_connection();
  }
  const bool turned_away = lost && !reused_ && !heard_;
  // A server with -S hangs up on the text protocol.
  if (turned_away && greeting_ && server_.options().login && !std::exchange(opens_binary_, true)) {
    return begin_on_connection();
  }
  if (turned_away && server_.tls() == nullptr) {
    error.message +=
        server_.options().login ? " (does it need TLS?)" : " (does it need TLS? A login?)";
  }
  if (turned_away && server_.tls() != nullptr && greeting_) {
    error = {ErrorCode::kTlsFailed, error.message + " (does it need a client certificate?)"};
  }
  release(turned_away || is_outage(error.code) ? &error : nullptr);
  const bool sent = sent_bytes_ > 0 && !greeting_ && error.code != ErrorCode::kLoginFailed;
  dialogue_.fail(from_server(server_.name(), std::move(error)), sent);
}

void Exchange::release(const Error* outage) {
  Server::Lease lease = std::move(*lease_);
  lease_.reset();
  server_.release(std::move(lease), outage);
}

}  // namespace larder::client
