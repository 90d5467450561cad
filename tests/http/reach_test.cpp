#include "http/reach.hpp"

#include <gtest/gtest.h>

namespace larder::http {
namespace {

bool reaches(const char* from, const char* to, const char* served, bool is_dual = false) {
  const auto address = [](const char* host) { return resolve_host(host, 1).addresses.at(0); };
  return could_connect({address(from), address(to)}, address(served), is_dual);
}

TEST(Reach, ALocalClientReachesEveryAddress) {
  EXPECT_TRUE(reaches("127.0.0.1", "127.0.0.1", "192.0.2.1"));
  EXPECT_TRUE(reaches("::1", "::1", "127.0.0.1"));
  EXPECT_TRUE(reaches("::ffff:127.0.0.1", "::ffff:127.0.0.1", "::1"));
}

TEST(Reach, AnotherReachesOnlyTheAddressThatItCameTo) {
  for (const char* served : {"192.0.2.1", "0.0.0.0"}) {
    EXPECT_TRUE(reaches("192.0.2.9", "192.0.2.1", served));
    EXPECT_TRUE(reaches("::ffff:192.0.2.9", "::ffff:192.0.2.1", served));
    EXPECT_FALSE(reaches("2001:db8::9", "2001:db8::1", served));
  }
  for (const char* served : {"127.0.0.1", "::1", "198.51.100.1", "::"}) {
    EXPECT_FALSE(reaches("192.0.2.9", "192.0.2.1", served));
  }
  EXPECT_TRUE(reaches("192.0.2.9", "192.0.2.1", "::", true));
  EXPECT_TRUE(reaches("2001:db8::9", "2001:db8::1", "::"));
  EXPECT_FALSE(reaches("192.0.2.9", "127.0.0.2", "127.0.0.1"));
}

}  // namespace
}  // namespace larder::http
