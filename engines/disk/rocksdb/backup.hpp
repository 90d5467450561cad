#pragma once

#include <string>

#include "database.hpp"

namespace larder::rocks {

// Makes data directories that hold the database as it was at one moment. For one thread.
class Backups {
 public:
  // `path` is empty if there are to be none. Throws ConfigError.
  Backups(disk::Context& context, const std::string& path);

  // `path` made absolute. Changes nothing. Throws ConfigError if it lies within `data_path`.
  static std::string locate(const std::string& path, const std::string& data_path);

  bool are_allowed() const { return !path_.empty(); }

  // Returns the name of the new folder. Throws Fault, and then leaves nothing.
  std::string make(Database& database);

  static const char* cause_for_client(const disk::Fault& fault);

 private:
  disk::Context& context_;
  std::string path_;  // absolute
};

}  // namespace larder::rocks
