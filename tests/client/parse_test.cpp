#include <gtest/gtest.h>

#include "client/wire/reply.hpp"
#include "client/wire/text.hpp"
#include "larder/client.hpp"

namespace larder::client {
namespace {

using namespace std::chrono_literals;

TEST(Parse, ReplyIsIncompleteUntilItsLastByte) {
  for (const std::string whole :
       {"VALUE k 7 5 9\r\na\r\nbc\r\n", "VA 5 f7 c9 t60 W\r\na\r\nbc\r\n"}) {
    Reply reply;
    for (size_t length = 0; length < whole.size(); ++length) {
      const Parsed parsed = parse_reply(whole.substr(0, length), 5, reply);
      EXPECT_TRUE(parsed.bytes == 0 && parsed.problem == nullptr) << length;
    }
    const std::string input = whole + "END\r\n";
    EXPECT_EQ(parse_reply(input, 5, reply).bytes, whole.size());
    EXPECT_TRUE(reply.value == "a\r\nbc" && reply.flags == 7 && reply.number == 9);
    EXPECT_NE(parse_reply(input, 4, reply).problem, nullptr);
  }
}

TEST(Parse, ServerLists) {
  std::string names;
  for (const Endpoint& server : *parse_servers(" a, b:1:5 ,[::1],[::1]:2,/run/s.sock,\r\n")) {
    names += server.name() + "*" + std::to_string(server.weight) + " ";
  }
  EXPECT_EQ(names, "a:11211*1 b:1*5 [::1]:11211*1 [::1]:2*1 /run/s.sock*1 ");
  for (const char* list : {"", ":1", "a:", "a:0", "a:65536", "a:x", "a:1:0", "::1", "[::1", "a b",
                           "a,a:11211", "tcp://a"}) {
    EXPECT_FALSE(Client::create(list)) << list;
  }
}

TEST(Parse, UnusableOptionsAreRefused) {
  for (const Options& options :
       {Options{.timeout = 0s}, Options{.min_backoff = 1h}, Options{.max_connections = 0},
        Options{.tls = Tls{.key_file = "k"}}, Options{.login = Login{"two words", "p"}},
        Options{.login = Login{"u", "p\r\nflush_all"}}}) {
    EXPECT_EQ(Client::create("a", options).error().code, ErrorCode::kInvalidArgument);
  }
}

TEST(Parse, ExpiryOnTheWire) {
  constexpr std::chrono::sys_seconds kNow(2'000'000'000s);
  EXPECT_EQ(Expiry::never().exptime(kNow), 0);
  EXPECT_EQ(Expiry(1ms).exptime(kNow), 1);
  EXPECT_EQ(Expiry(0s).exptime(kNow), -1);
  EXPECT_EQ(Expiry(720h).exptime(kNow), 2'592'000);
  EXPECT_EQ(Expiry(720h + 1s).exptime(kNow), 2'002'592'001);
  EXPECT_EQ(Expiry(kNow + 5s).exptime(kNow), 2'000'000'005);
  EXPECT_EQ(Expiry(std::chrono::sys_seconds(100s)).exptime(kNow), -1);
}

TEST(Parse, MessagesCarryNoControlBytes) {
  EXPECT_EQ(printable("\x1b[2J caf\xc3\xa9 \xc2\x9b\xff\n"),
            "\\x1B[2J caf\xc3\xa9 \\xC2\\x9B\\xFF\\x0A");
}

}  // namespace
}  // namespace larder::client
