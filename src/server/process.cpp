#include "server/process.hpp"

#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>

#include <algorithm>
#include <array>
#include <csignal>
#include <cstdlib>
#include <cstring>

#include "base/log.hpp"

namespace larder::server {
namespace {

// Takes all that the hard limit gives, and more up to `wanted` if privileged. Returns the new
// limit.
rlim_t raise_limit(__rlimit_resource_t resource, rlim_t wanted) {
  rlimit limit{};
  getrlimit(resource, &limit);
  const rlimit raised{wanted, wanted};
  if (wanted > limit.rlim_max && setrlimit(resource, &raised) == 0) return wanted;
  limit.rlim_cur = limit.rlim_max;
  setrlimit(resource, &limit);
  return limit.rlim_cur;
}

void raise_limits(const options::Options& options) {
  constexpr rlim_t kOwnDescriptors = 64;
  const rlim_t wanted = options.max_connections + 2 * rlim_t{options.threads} + kOwnDescriptors;
  if (const rlim_t limit = raise_limit(RLIMIT_NOFILE, wanted); limit < wanted) {
    log::warning("only {} files may be open, so clients may be refused below -c {}", limit,
                 options.max_connections);
  }
  if (options.core_dumps && raise_limit(RLIMIT_CORE, RLIM_INFINITY) == 0) {
    throw std::runtime_error("-r: the core file limit is 0, and cannot be raised");
  }
  if (options.lock_memory) raise_limit(RLIMIT_MEMLOCK, RLIM_INFINITY);
}

FileDescriptor catch_signals() {
  // A closed socket and a file size limit are reported by the call that meets them.
  for (const int ignored : {SIGPIPE, SIGXFSZ}) std::signal(ignored, SIG_IGN);
  sigset_t signals;
  sigemptyset(&signals);
  for (const int caught : {SIGTERM, SIGINT, SIGUSR1, SIGHUP}) sigaddset(&signals, caught);
  pthread_sigmask(SIG_BLOCK, &signals, nullptr);
  return FileDescriptor(checked(signalfd(-1, &signals, SFD_CLOEXEC), "signalfd"));
}

// systemd's readiness protocol: one datagram to the socket that it names.
void notify_service_manager(std::string_view state) {
  const char* variable = std::getenv("NOTIFY_SOCKET");
  const std::string_view path = variable != nullptr ? variable : "";
  sockaddr_un address{.sun_family = AF_UNIX};
  if (path.empty() || path.size() > sizeof address.sun_path) return;
  path.copy(address.sun_path, path.size());
  if (path[0] == '@') address.sun_path[0] = '\0';
  const FileDescriptor sender(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
  sendto(sender.get(), state.data(), state.size(), 0, reinterpret_cast<sockaddr*>(&address),
         static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
}

// A failure is not fatal, as in memcached: Debian's settings name a folder that may not exist.
bool write_pid_file(const std::string& path) {
  const std::string text = std::to_string(getpid()) + "\n";
  const FileDescriptor file(
      open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644));
  if (file && write(file.get(), text.data(), text.size()) == std::ssize(text)) return true;
  log::warning("cannot write the pid file {}: {}", path, std::strerror(errno));
  return false;
}

void leave_terminal(bool keep_log) {
  const FileDescriptor null(checked(open("/dev/null", O_RDWR | O_CLOEXEC), "/dev/null"));
  dup2(null.get(), STDIN_FILENO);
  dup2(null.get(), STDOUT_FILENO);
  if (!keep_log) dup2(null.get(), STDERR_FILENO);
}

}  // namespace

void become_user(const options::Options& options) {
  if (geteuid() != 0) return;
  if (options.user.empty()) return log::warning("running as root; -u names a user to run as");
  const passwd* user = getpwnam(options.user.c_str());
  if (user == nullptr) throw std::runtime_error("-u: there is no user " + options.user);
  if (user->pw_uid == 0) return;
  const std::string failure = "cannot become the user " + options.user;
  const uid_t uid = user->pw_uid;
  const gid_t gid = user->pw_gid;
  // A user namespace may forbid changing the groups.
  if (initgroups(options.user.c_str(), gid) != 0 && errno != EPERM) checked(-1, failure);
  checked(setgid(gid), failure);
  checked(setuid(uid), failure);
  if (options.core_dumps) prctl(PR_SET_DUMPABLE, 1);
}

void request_shutdown() {
  kill(getpid(), SIGTERM);
}

Process::Process(const options::Options& options) : options_(options) {
  raise_limits(options);
  become_user(options);
  if (options.daemonize) fork_to_background();
  signals_ = catch_signals();
}

Process::~Process() {
  if (wrote_pid_file_) unlink(options_.pid_file.c_str());
}

int Process::take_signal() const {
  signalfd_siginfo signal{};
  checked(static_cast<int>(read(signals(), &signal, sizeof signal)), "cannot read a signal");
  return static_cast<int>(signal.ssi_signo);
}

// The parent waits, so that its exit status says whether the server came up.
void Process::fork_to_background() {
  std::array<int, 2> ends{};
  checked(pipe2(ends.data(), O_CLOEXEC), "pipe");
  const FileDescriptor from_child(ends[0]);
  waiting_parent_.reset(ends[1]);
  const pid_t child = checked(fork(), "fork");
  if (child == 0) {
    setsid();
    return;
  }
  waiting_parent_.reset();
  char ready = 0;
  if (read(from_child.get(), &ready, 1) == 1) std::_Exit(EXIT_SUCCESS);
  int status = 0;
  const bool has_status = waitpid(child, &status, 0) == child && WIFEXITED(status);
  std::_Exit(has_status && WEXITSTATUS(status) != 0 ? WEXITSTATUS(status) : EXIT_FAILURE);
}

void Process::announce_ready() {
  // Last, so that a limit that is too low fails here and not in some later allocation.
  if (options_.lock_memory && mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) != 0) {
    log::warning("-k: cannot lock memory ({}); `ulimit -l` must be unlimited",
                 std::strerror(errno));
  }
  wrote_pid_file_ = !options_.pid_file.empty() && write_pid_file(options_.pid_file);
  notify_service_manager("READY=1");
  if (!waiting_parent_) return;
  leave_terminal(options_.verbosity > 0);
  checked(static_cast<int>(write(waiting_parent_.get(), "", 1)), "cannot reach the parent process");
  waiting_parent_.reset();
}

void Process::announce_stopping() {
  log::info("stopping");
  notify_service_manager("STOPPING=1");
}

}  // namespace larder::server
