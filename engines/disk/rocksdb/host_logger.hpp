#pragma once

#include <rocksdb/env.h>

#include <array>
#include <cstdio>

#include "larder/engine.h"

namespace larder::rocks {

// Takes the place of RocksDB's LOG file, which would grow outside max_size. Whatever stops a read
// or a write is also logged as a Fault.
class HostLogger : public rocksdb::Logger {
 public:
  explicit HostLogger(const larder_host& host) : Logger(rocksdb::WARN_LEVEL), host_(host) {}

  using Logger::Logv;
  void LogHeader(const char* /*format*/, va_list /*arguments*/) override {}
  __attribute__((format(printf, 2, 0))) void Logv(const char* format, va_list arguments) override {
    std::array<char, 1024> line{};
    std::vsnprintf(line.data(), line.size(), format, arguments);
    host_.log(&host_, LARDER_LOG_DEBUG, line.data());
  }

 private:
  const larder_host& host_;
};

}  // namespace larder::rocks
