#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <thread>
#include <vector>

#include "base/file_descriptor.hpp"
#include "http/message.hpp"
#include "net/listener.hpp"

namespace larder::http {

// Serves all HTTP clients from one thread, which waits for no one of them.
class Server {
 public:
  // Polled until it gives a response: after each `wake`, and several times a second.
  using Answer = std::function<std::optional<Response>()>;
  // Neither it nor its answers may block.
  using Router = std::function<Answer(const Request&, int socket)>;

  Server(std::span<const std::unique_ptr<net::Listener>> listeners, Router router);
  ~Server() { stop(); }

  // Throws std::system_error.
  void start();
  // Closes every connection, and returns once the router is out of use.
  void stop();
  // From any thread.
  void wake() const;

 private:
  struct Client {
    enum class Phase { kReading, kAnswering, kWriting, kDraining, kDone };

    FileDescriptor socket;
    int64_t accepted_ms;
    Phase phase = Phase::kReading;
    std::string bytes;  // the request so far, and then the response still to send
    bool wants_body = true;
    Answer answer;
  };

  void loop();
  void wait_for_events(bool accepting);
  std::vector<Client>::iterator find_dawdler();
  bool has_room();
  void accept_from(const net::Listener& listener);
  void serve(Client& client);
  void read_request(Client& client);
  static void begin_response(Client& client, const Response& response);
  static void write_response(Client& client);

  std::span<const std::unique_ptr<net::Listener>> listeners_;
  Router router_;
  FileDescriptor wake_signal_;
  std::vector<Client> clients_;  // oldest first
  int64_t accept_again_ms_ = 0;
  std::atomic<bool> stopping_{false};
  std::thread thread_;
};

}  // namespace larder::http
