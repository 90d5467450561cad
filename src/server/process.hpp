// The server's dealings with the operating system and the service manager.
#pragma once

#include "base/file_descriptor.hpp"
#include "options/options.hpp"

namespace larder::server {

// Sets limits, user and signals, and forks under -d. Make it before any thread starts.
class Process {
 public:
  explicit Process(const options::Options& options);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  // Readable once a signal has come: SIGHUP to reload, or any other to stop.
  int signals() const { return signals_.get(); }
  int take_signal() const;

  void announce_ready();
  void announce_stopping();

 private:
  void fork_to_background();

  const options::Options& options_;
  FileDescriptor signals_;
  FileDescriptor waiting_parent_;
  bool wrote_pid_file_ = false;
};

// Applies -u.
void become_user(const options::Options& options);

// Has the server stop as it does on SIGTERM. From any thread.
void request_shutdown();

}  // namespace larder::server
