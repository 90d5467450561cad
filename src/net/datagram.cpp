// Each datagram starts with four 16-bit numbers: request id, sequence number, datagrams in the
// message, and zero. A request must fit one datagram; a reply may take many.
#include "net/datagram.hpp"

#include <sys/epoll.h>

#include <algorithm>
#include <array>
#include <string>

#include "base/log.hpp"
#include "common/numbers.hpp"
#include "net/limits.hpp"
#include "net/worker.hpp"

namespace larder::net {
namespace {

constexpr size_t kHeaderBytes = 8;
constexpr size_t kPayloadBytes = 1400 - kHeaderBytes;
constexpr size_t kDatagramsPerTurn = 32;

// One request datagram, from its arrival to its reply.
class Exchange final : public Channel {
 public:
  Exchange(Worker& worker, uint64_t id, const Listener& listener, const Address& client,
           std::string_view datagram, std::shared_ptr<void> pending_token)
      : worker_(worker),
        listener_(listener),
        client_(client),
        datagram_(datagram),
        input_(std::string_view(datagram_).substr(kHeaderBytes)),
        handler_(worker.make_handler(listener, listener.socket(), id, &client_)),
        pending_token_(std::move(pending_token)) {}

  Status run() override {
    Step step{.next = Step::Next::kAgain};
    while (step.next == Step::Next::kAgain && reply_.size() <= kMaxDatagramReplyBytes) {
      Output output;
      step = handler_->advance(input_, output);
      input_.remove_prefix(step.consumed_bytes);
      collect(output);
      if (step.next == Step::Next::kWait) {
        // Nothing slows a UDP client, so waiting would only queue its requests.
        worker_.counters().starved_requests.add();
        handler_->refuse_request();
        step.next = Step::Next::kAgain;
      }
    }
    if (step.next == Step::Next::kSuspend) return Status::kWaiting;
    if (reply_.size() > kMaxDatagramReplyBytes) reply_ = "SERVER_ERROR reply too large for UDP\r\n";
    send_reply();
    return Status::kFinished;
  }

  Status on_wake() override { return run(); }
  Status on_stop() override { return Status::kWaiting; }

 private:
  void collect(Output& output) {
    while (!output.empty() && reply_.size() <= kMaxDatagramReplyBytes) {
      iovec front{};
      output.gather({&front, 1});
      reply_.append(static_cast<const char*>(front.iov_base),
                    std::min(front.iov_len, kMaxDatagramReplyBytes + 1));
      output.consume(front.iov_len);
    }
  }

  // A full socket drops the rest, as the network might have.
  void send_reply() {
    const size_t count = (reply_.size() + kPayloadBytes - 1) / kPayloadBytes;
    for (size_t sequence = 0; sequence < count; ++sequence) {
      std::array<char, kHeaderBytes + kPayloadBytes> packet{datagram_[0], datagram_[1]};
      store_big_endian(&packet[2], static_cast<uint16_t>(sequence));
      store_big_endian(&packet[4], static_cast<uint16_t>(count));
      const size_t bytes = kHeaderBytes + reply_.copy(&packet[kHeaderBytes], kPayloadBytes,
                                                      sequence * kPayloadBytes);
      if (sendto(listener_.socket(), packet.data(), bytes, 0, client_.raw(), client_.bytes) < 0) {
        return;
      }
      worker_.counters().bytes_written.add(bytes);
    }
  }

  Worker& worker_;
  const Listener& listener_;
  Address client_;
  std::string datagram_;
  std::string_view input_;
  std::string reply_;
  std::unique_ptr<Handler> handler_;
  std::shared_ptr<void> pending_token_;
};

class DatagramSocket final : public Channel {
 public:
  DatagramSocket(Worker& worker, const Listener& listener) : worker_(worker), listener_(listener) {
    // Every worker watches the socket, and a datagram wakes one of them.
    worker_.watch(EPOLL_CTL_ADD, listener_.socket(), EPOLLIN | EPOLLEXCLUSIVE, *this);
  }

  ~DatagramSocket() override {
    epoll_ctl(worker_.epoll(), EPOLL_CTL_DEL, listener_.socket(), nullptr);
  }

  Status run() override {
    ByteBuffer buffer = worker_.buffers().borrow();
    for (size_t turn = 0; turn < kDatagramsPerTurn; ++turn) {
      Address client;
      const ssize_t bytes = recvfrom(listener_.socket(), buffer.back(), buffer.room(), 0,
                                     client.raw(), &client.bytes);
      if (bytes < 0) break;
      worker_.counters().bytes_read.add(bytes);
      serve({buffer.back(), static_cast<size_t>(bytes)}, client);
    }
    worker_.buffers().take_back(std::move(buffer));
    return Status::kWaiting;
  }

  Status on_wake() override { return Status::kWaiting; }
  Status on_stop() override { return Status::kFinished; }

 private:
  void serve(std::string_view datagram, const Address& client) {
    if (datagram.size() <= kHeaderBytes || load_big_endian<uint16_t>(&datagram[4]) != 1) return;
    if (static_cast<size_t>(pending_token_.use_count()) > kMaxPendingDatagrams) return drop();
    const uint64_t id = worker_.new_channel_id();
    auto exchange =
        std::make_unique<Exchange>(worker_, id, listener_, client, datagram, pending_token_);
    if (exchange->run() == Status::kWaiting) worker_.add(id, std::move(exchange));
  }

  void drop() {
    worker_.counters().starved_requests.add();
    if (std::exchange(has_dropped_, true)) return;
    log::warning("dropping UDP requests while {} wait for the engine; read_buf_oom counts them",
                 kMaxPendingDatagrams);
  }

  Worker& worker_;
  const Listener& listener_;
  bool has_dropped_ = false;
  // Held by each exchange, which may outlive this socket, so its use count is their number.
  std::shared_ptr<void> pending_token_ = std::make_shared<char>();
};

}  // namespace

std::unique_ptr<Channel> open_datagram_socket(Worker& worker, const Listener& listener) {
  return std::make_unique<DatagramSocket>(worker, listener);
}

}  // namespace larder::net
