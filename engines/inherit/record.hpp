// How far a takeover has come, as it is stored. docs/formats.md has the format.
#pragma once

#include <cstdint>
#include <set>
#include <string>
#include <string_view>

namespace larder::inherit {

// The item that holds it in the engine. The space keeps it from clients of the text protocol.
constexpr std::string_view kRecordKey = "larder inherit";

enum class Stage : uint8_t { kUnknown, kPassing, kMoving, kDone };

std::string_view name_of(Stage stage);

struct Record {
  // Throws std::runtime_error with the cause.
  static Record parse(std::string_view text);
  std::string text() const;

  // Takes on whatever progress `other` has made, if that is of the same takeover.
  void merge(const Record& other);

  std::string from;  // the old servers, with their weights
  Stage stage = Stage::kPassing;
  std::string holder{};
  std::string share{};
  std::set<std::string> finished{};
};

// A copy of the record, for an engine that forgets. It is in $STATE_DIRECTORY, which systemd sets,
// or else in /var/tmp/larder-UID. Its members throw std::runtime_error with the cause.
class RecordFile {
 public:
  // Each `identity` has a file of its own.
  explicit RecordFile(std::string_view identity);

  const std::string& path() const { return path_; }
  // Empty if there is none.
  std::string read() const;
  void write(const std::string& text) const;

 private:
  bool has_own_folder() const;

  std::string folder_;
  std::string path_;
  bool is_in_public_;
};

}  // namespace larder::inherit
