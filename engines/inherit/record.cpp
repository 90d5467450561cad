#include "inherit/record.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <cstdlib>
#include <stdexcept>

#include "client/wire/md5.hpp"
#include "client/wire/text.hpp"
#include "common/lines.hpp"

namespace larder::inherit {
namespace {

constexpr auto kStageNames =
    std::to_array<std::string_view>({"unknown", "passing", "moving", "done"});

// Writes `text`, which may be empty, and waits for the disk.
bool write_durably(const std::string& path, int flags, std::string_view text) {
  const int file = open(path.c_str(), flags | O_CLOEXEC, 0600);
  if (file < 0) return false;
  const bool is_written =
      (text.empty() || ::write(file, text.data(), text.size()) == std::ssize(text)) &&
      fsync(file) == 0;
  close(file);
  return is_written;
}

}  // namespace

std::string_view name_of(Stage stage) {
  return kStageNames.at(static_cast<size_t>(stage));
}

Record Record::parse(std::string_view text) {
  const std::vector<Line> lines = lines_of(text);
  if (lines.empty() || lines[0].text != "larder-inherit 1") {
    const bool is_newer = !lines.empty() && lines[0].text.starts_with("larder-inherit ");
    throw std::runtime_error(is_newer ? "a later release of Larder wrote it" : "it is damaged");
  }
  Record record{.stage = Stage::kUnknown};
  for (const Line& line : lines) {
    std::string_view value = line.text;
    const std::string_view name = client::take_until(value, ' ');
    if (name == "from") record.from = value;
    if (name == "holder") record.holder = value;
    if (name == "share") record.share = value;
    if (name == "finished") record.finished.emplace(value);
    for (const Stage stage : {Stage::kPassing, Stage::kMoving, Stage::kDone}) {
      if (name == "stage" && value == name_of(stage)) record.stage = stage;
    }
  }
  if (record.stage == Stage::kUnknown) throw std::runtime_error("it is damaged");
  return record;
}

std::string Record::text() const {
  std::string text = "larder-inherit 1\nfrom " + from + "\nstage ";
  text.append(name_of(stage)).append("\nholder " + holder + '\n');
  if (!share.empty()) text += "share " + share + '\n';
  for (const std::string& server : finished) text += "finished " + server + '\n';
  return text;
}

void Record::merge(const Record& other) {
  if (other.from != from) return;
  stage = std::max(stage, other.stage);
  if (share.empty()) share = other.share;
  finished.insert(other.finished.begin(), other.finished.end());
}

RecordFile::RecordFile(std::string_view identity) {
  const char* given = std::getenv("STATE_DIRECTORY");
  std::string_view folders = given != nullptr ? given : "";
  is_in_public_ = folders.empty();
  folder_ = is_in_public_ ? "/var/tmp/larder-" + std::to_string(geteuid())
                          : std::string(client::take_until(folders, ':'));
  const std::array<uint32_t, 4> digest = client::md5(identity);
  path_ = folder_ + "/inherit-" + std::to_string(uint64_t{digest[0]} << 32 | digest[1]);
}

// Anybody could have made a folder of that name in /var/tmp.
bool RecordFile::has_own_folder() const {
  struct stat status{};
  return !is_in_public_ || (lstat(folder_.c_str(), &status) == 0 && S_ISDIR(status.st_mode) &&
                            status.st_uid == geteuid());
}

std::string RecordFile::read() const {
  if (!has_own_folder()) return "";
  const SmallFile file = read_small_file(path_);
  const bool is_absent = file.error == ENOENT || file.error == ENOTDIR;
  if (file.error != 0 && !is_absent) throw std::runtime_error(file.fault());
  return file.text;
}

void RecordFile::write(const std::string& text) const {
  const std::string draft = path_ + ".new";
  const bool has_folder = mkdir(folder_.c_str(), 0700) == 0 || errno == EEXIST;
  if (has_folder && !has_own_folder()) throw std::runtime_error("its folder is another user's");
  if (!has_folder || !write_durably(draft, O_WRONLY | O_CREAT | O_TRUNC, text) ||
      rename(draft.c_str(), path_.c_str()) != 0 || !write_durably(folder_, O_RDONLY, "")) {
    throw std::runtime_error(std::generic_category().message(errno));
  }
}

}  // namespace larder::inherit
