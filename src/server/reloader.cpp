#include "server/reloader.hpp"

#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <utility>

#include "base/log.hpp"

namespace larder::server {
namespace {

constexpr std::chrono::seconds kLookInterval(1);
// Time alone can mend a refusal: a new certificate may be dated a little ahead of this machine.
constexpr unsigned kLooksBetweenRetries = 10;

// Polled through any links, since Kubernetes replaces a file by swapping a link further up its
// path, which inotify would not report for the file.
std::string stamps_of(const std::vector<std::string>& files) {
  std::string stamps;
  for (const std::string& file : files) {
    struct stat status{};
    if (stat(file.c_str(), &status) != 0) status = {};
    stamps += fmt::format("{} {} {} {}.{};", status.st_dev, status.st_ino, status.st_size,
                          status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
  }
  return stamps;
}

}  // namespace

Reloader::Reloader(const admin::Security& security) : security_(security) {
  for (const admin::Reloadable& part : security.reloadables) {
    watches_.push_back({part, stamps_of(part.watched_files)});
  }
  if (!watches_.empty()) chore_.emplace("larder-reload", [this] { return step(); });
}

void Reloader::reload_all() {
  if (watches_.empty()) return log::info("SIGHUP: no flag names a file to read again");
  is_asked_ = true;
  chore_->wake();
}

kit::Duration Reloader::step() {
  const bool is_asked = is_asked_.exchange(false);
  for (Watch& watch : watches_) is_asked ? reload(watch, false) : look_at(watch);
  security_.refused_reloads = static_cast<int>(
      std::ranges::count_if(watches_, [](const Watch& watch) { return !watch.refusal.empty(); }));
  return kLookInterval;
}

// Files are replaced one by one, and some in place, so a change must first come to rest.
void Reloader::look_at(Watch& watch) {
  if (watch.part.every_second) watch.part.every_second();
  if (watch.part.watched_files.empty()) return;
  const std::string stamps = stamps_of(watch.part.watched_files);
  if (std::exchange(watch.stamps_last_seen, stamps) != stamps) return;
  if (stamps != watch.stamps_when_read) return reload(watch, false);
  if (!watch.refusal.empty() && ++watch.looks_since_read >= kLooksBetweenRetries) {
    reload(watch, true);
  }
}

void Reloader::reload(Watch& watch, bool is_retry) {
  watch.stamps_when_read = stamps_of(watch.part.watched_files);
  watch.looks_since_read = 0;
  try {
    watch.part.reload();
    watch.refusal.clear();
    log::info("reloaded the {}", watch.part.name);
  } catch (const std::exception& error) {
    const bool is_news = std::exchange(watch.refusal, error.what()) != error.what();
    if (is_retry && !is_news) return;
    log::error("keeping the old {}{}: {}", watch.part.name,
               watch.part.always_removes ? ", less any that the file plainly removes" : "",
               error.what());
  }
}

}  // namespace larder::server
