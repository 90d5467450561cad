#pragma once

#include <gtest/gtest.h>

#include <cstdlib>
#include <stdexcept>
#include <string>

#include "larder/client.hpp"

namespace larder::client {

using namespace std::chrono_literals;

// A client of the servers that test_library.py started, and keys that no other test uses.
class Live : public testing::Test {
 protected:
  static std::string setting(const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr ? value : "";
  }

  static Client connect() {
    Options options{.timeout = 30s, .connect_timeout = 30s};
    if (!setting("TEST_CA").empty()) options.tls = Tls{setting("TEST_CA"), setting("TEST_CERT")};
    if (!setting("TEST_USER").empty()) {
      options.login = Login::from_environment(setting("TEST_USER")).value();
    }
    return Client::create(setting("TEST_SERVERS"), options).value();
  }

  static std::string key_named(const std::string& name) {
    return testing::UnitTest::GetInstance()->current_test_info()->name() + (":" + name);
  }

  [[nodiscard]] std::string value_of(const std::string& name) const {
    return cache.get(name).value().value_or(Item{"<miss>"}).value;
  }

  const Client cache = connect();
  const std::string key = key_named("key");
};

}  // namespace larder::client
