#pragma once

#include <arpa/inet.h>
#include <gtest/gtest.h>
#include <sys/socket.h>
#include <unistd.h>

#include <atomic>
#include <functional>
#include <string>
#include <thread>
#include <vector>

namespace larder::client {

// The server's end of one connection.
struct Peer {
  int fd;

  void expect(const std::string& wanted) const {
    std::string got(wanted.size(), 0);
    got.resize(std::max<ssize_t>(0, recv(fd, got.data(), got.size(), MSG_WAITALL)));
    EXPECT_EQ(got, wanted);
  }
  void say(const std::string& bytes) const { send(fd, bytes.data(), bytes.size(), MSG_NOSIGNAL); }
  void answer(const std::string& request, const std::string& reply) const {
    expect(request);
    say(reply);
  }
  // Says nothing until the client hangs up, and returns what it sent meanwhile.
  std::string stall() const {
    std::string sent;
    for (char byte = 0; recv(fd, &byte, 1, 0) == 1;) sent += byte;
    return sent;
  }
};

// Plays one script on each connection in turn, and hangs up on any further ones.
class MockServer {
 public:
  using Script = std::function<void(Peer)>;

  MockServer(std::initializer_list<Script> scripts) : scripts_(scripts) {
    sockaddr_in address{.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t length = sizeof address;
    auto* generic = reinterpret_cast<sockaddr*>(&address);
    if (bind(fd_, generic, length) != 0 || listen(fd_, 16) != 0) throw std::runtime_error("bind");
    getsockname(fd_, generic, &length);
    address_ = "127.0.0.1:" + std::to_string(ntohs(address.sin_port));
    thread_ = std::thread([this] { serve(); });
  }

  ~MockServer() {
    shutdown(fd_, SHUT_RDWR);
    thread_.join();
    close(fd_);
  }

  void wait_for_hang_ups(size_t count) const {
    for (int ms = 0; ended_ < count && ms < 30'000; ++ms) usleep(1000);
    EXPECT_EQ(ended_, count);
  }
  [[nodiscard]] const std::string& address() const { return address_; }
  [[nodiscard]] size_t connections() const { return accepted_; }

 private:
  void serve() {
    for (int fd = 0; (fd = accept(fd_, nullptr, nullptr)) >= 0; ++ended_) {
      const timeval limit{.tv_sec = 30};
      setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
      if (const size_t turn = accepted_++; turn < scripts_.size()) scripts_[turn]({fd});
      close(fd);
    }
  }

  const std::vector<Script> scripts_;
  const int fd_ = socket(AF_INET, SOCK_STREAM, 0);
  std::string address_;
  std::atomic<size_t> accepted_ = 0;
  std::atomic<size_t> ended_ = 0;
  std::thread thread_;
};

}  // namespace larder::client
