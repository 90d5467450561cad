// The client against servers that stall, truncate and talk nonsense.
#include <gtest/gtest.h>

#include "client/server.hpp"
#include "larder/client.hpp"
#include "mock_server.hpp"

namespace larder::client {
namespace {

using namespace std::chrono_literals;

const Options kPatient{.timeout = 30s, .connect_timeout = 30s, .min_backoff = 0s};

// For tests that wait for a time-out, and also have calls that must beat it on a busy machine.
constexpr auto kBrief = 3s;

Client client_for(const MockServer& mock, Options options = kPatient) {
  options.connect_timeout = kPatient.connect_timeout;
  return Client::create(mock.address(), options).value();
}

void answer_get(Peer peer) {
  peer.answer("get k\r\n", "VALUE k 0 4\r\ngood\r\nEND\r\n");
}

std::string key_on(const Client& cache, const MockServer& mock) {
  std::string key = "k";
  for (int i = 0; cache.server_for(key).name() != mock.address(); ++i)
    key = "k" + std::to_string(i);
  return key;
}

TEST(Fault, BadKeysAndValuesAreRefusedBeforeConnecting) {
  const MockServer mock{};
  const Client cache = client_for(mock, {.max_value_bytes = 4});
  std::vector<std::string> keys = {"", std::string(251, 'k')};
  for (const char byte : {' ', '\r', '\n', '\0'}) {
    for (size_t at = 0; at < 20; ++at) keys.emplace_back(20, 'k')[at] = byte;
  }
  for (const std::string& key : keys) {
    EXPECT_EQ(cache.set(key, "v").error().code, ErrorCode::kInvalidArgument);
    EXPECT_EQ(cache.get_many({key})[0].error().code, ErrorCode::kInvalidArgument);
  }
  EXPECT_EQ(cache.set("k", "12345").error().code, ErrorCode::kInvalidArgument);
  EXPECT_THROW(cache.set("", "").value(), Exception);
  EXPECT_EQ(mock.connections(), 0U);
}

TEST(Fault, ReplyAfterATimeOutIsNotTheNextAnswer) {
  std::atomic<bool> timed_out = false;
  const MockServer mock{[&](Peer peer) {
                          while (!timed_out) usleep(1000);
                          peer.say("VALUE k 0 4\r\nlate\r\nEND\r\n");
                          peer.stall();
                        },
                        answer_get};
  const Client cache = client_for(mock, {.timeout = kBrief, .min_backoff = 0s});
  const Lookup first = cache.get("k");
  timed_out = true;
  EXPECT_EQ(first.error().code, ErrorCode::kTimeout);
  EXPECT_FALSE(first.error().maybe_applied);
  EXPECT_TRUE(cache.get("k") == Item{"good"});
}

TEST(Fault, StallOnAUsedConnectionTimesOutNoSoonerThanAsked) {
  const MockServer mock{[](Peer peer) {
    answer_get(peer);
    EXPECT_EQ(peer.stall(), "incr k 1\r\n");
  }};
  const Client cache = client_for(mock, {.timeout = kBrief});
  cache.get("k").value();
  const Clock::time_point start = Clock::now();
  const Error error = cache.incr("k").error();
  EXPECT_TRUE(error.code == ErrorCode::kTimeout && error.maybe_applied);
  EXPECT_TRUE(Clock::now() - start >= kBrief);
  EXPECT_EQ(mock.connections(), 1U);
}

TEST(Fault, TricklingReplyStillTimesOut) {
  const MockServer mock{[](Peer peer) {
    peer.say("VALUE k 0 1000000\r\n");
    for (int i = 0; i < 3000 && send(peer.fd, "x", 1, MSG_NOSIGNAL) == 1; ++i) usleep(10'000);
  }};
  EXPECT_EQ(client_for(mock, {.timeout = 100ms}).get("k").error().code, ErrorCode::kTimeout);
}

TEST(Fault, ErrorAfterNoreplyIsNotTheNextAnswer) {
  const MockServer mock{[](Peer peer) {
    // The error comes only once the next request has been sent.
    peer.expect("set a 0 0 1 noreply\r\n1\r\nversion\r\nset b 0 0 1\r\n2\r\n");
    peer.say("SERVER_ERROR out of memory\r\nVERSION 1.6\r\nSTORED\r\n");
    answer_get(peer);
  }};
  const Client cache = client_for(mock);
  EXPECT_TRUE(cache.set("a", "1", {.noreply = true}) == Status::kSent);
  EXPECT_TRUE(cache.set("b", "2") == Status::kStored);
  EXPECT_TRUE(cache.get("k") == Item{"good"});
}

TEST(Fault, SecondErrorLineIsNotTheNextAnswer) {
  const MockServer mock{[](Peer peer) {
    peer.answer("incr k 1\r\n", "CLIENT_ERROR bad\r\n");
    peer.answer("version\r\n", "ERROR\r\nVERSION 1.6\r\n");
    answer_get(peer);
  }};
  const Client cache = client_for(mock);
  EXPECT_EQ(cache.incr("k").error().message, mock.address() + ": CLIENT_ERROR bad");
  EXPECT_TRUE(cache.get("k") == Item{"good"});
}

TEST(Fault, EveryTruncationIsAnErrorAndNeverAMiss) {
  const std::string whole = "VALUE k 0 4\r\ngood\r\nEND\r\n";
  for (size_t length = 0; length < whole.find("END"); ++length) {
    const MockServer mock{[&](Peer peer) { peer.answer("get k\r\n", whole.substr(0, length)); },
                          answer_get};
    const Client cache = client_for(mock);
    EXPECT_EQ(cache.get("k").error().code, ErrorCode::kConnectionLost) << length;
    EXPECT_TRUE(cache.get("k") == Item{"good"});
  }
}

TEST(Fault, NonsenseIsABadReplyAndEndsTheConnection) {
  const std::string replies[] = {"STORED\r\n",
                                 "HTTP/1.1 400 Bad Request\r\n",
                                 "\r\n",
                                 "VALUE other 0 1\r\nx\r\nEND\r\n",
                                 "VALUE k 0 1\r\nlong\r\nEND\r\n",
                                 "VALUE k 0 -1\r\n",
                                 "VALUE k 4294967296 1\r\nx\r\nEND\r\n",
                                 "VALUE k 0 18446744073709551615\r\n",
                                 "VALUE k 0 134217729\r\n",
                                 std::string(9000, 'x')};
  for (const std::string& reply : replies) {
    const MockServer mock{[&](Peer peer) {
                            peer.answer("get k\r\n", reply);
                            EXPECT_EQ(peer.stall(), "");
                          },
                          answer_get};
    const Client cache = client_for(mock);
    EXPECT_EQ(cache.get("k").error().code, ErrorCode::kBadReply) << reply;
    EXPECT_TRUE(cache.get("k") == Item{"good"});
  }
}

TEST(Fault, ReadIsRepeatedOnANewConnectionButAWriteIsNot) {
  const MockServer mock{[](Peer peer) {
                          answer_get(peer);
                          peer.expect("get k\r\n");
                        },
                        [](Peer peer) {
                          answer_get(peer);
                          peer.expect("incr k 1\r\n");
                        }};
  const Client cache = client_for(mock);
  EXPECT_TRUE(cache.get("k") == Item{"good"});
  EXPECT_TRUE(cache.get("k") == Item{"good"});
  const Error error = cache.incr("k").error();
  EXPECT_EQ(error.code, ErrorCode::kConnectionLost);
  EXPECT_TRUE(error.maybe_applied);
  EXPECT_EQ(mock.connections(), 2U);
}

TEST(Fault, WriteAvoidsAConnectionThatClosedWhileIdle) {
  const MockServer mock{answer_get, [](Peer peer) { peer.answer("incr k 1\r\n", "8\r\n"); }};
  const Client cache = client_for(mock);
  cache.get("k").value();
  mock.wait_for_hang_ups(1);
  EXPECT_TRUE(cache.incr("k") == 8U);
}

TEST(Fault, BatchIsOneRoundTripAndKeepsTheAnswersItGot) {
  const MockServer mock{[](Peer peer) {
    peer.answer("set a 0 0 1\r\n1\r\nget a b\r\ndelete a\r\n", "STORED\r\nVALUE a 0 1\r\n1\r\n");
  }};
  const auto outcomes =
      client_for(mock).execute(Batch().set("a", "1").get("a").get("b").remove("a"));
  EXPECT_EQ(outcomes[0]->status, Status::kStored);
  EXPECT_EQ(outcomes[1]->item.value, "1");
  EXPECT_FALSE(outcomes[2].error().maybe_applied);
  EXPECT_TRUE(outcomes[3].error().maybe_applied);
}

TEST(Fault, MultigetAsksAllServersBeforeWaitingForAny) {
  std::atomic<int> asked = 0;
  const auto answer_once_both_are_asked = [&](Peer peer) {
    peer.expect("get ");
    ++asked;
    for (int ms = 0; asked < 2 && ms < 20'000; ++ms) usleep(1000);
    peer.say(asked == 2 ? "END\r\n" : "ERROR\r\n");
    peer.stall();
  };
  const MockServer one{answer_once_both_are_asked};
  const MockServer two{answer_once_both_are_asked};
  const Client cache = Client::create(one.address() + "," + two.address(), kPatient).value();
  for (const Lookup& found : cache.get_many({key_on(cache, one), key_on(cache, two)})) {
    EXPECT_TRUE(found == std::nullopt);
  }
}

TEST(Fault, DeadServerFailsOnlyItsOwnKeysAndIsThenLeftAlone) {
  std::string live_key;
  std::atomic<bool> key_is_known = false;
  const MockServer dead{};
  const MockServer live{[&](Peer peer) {
    while (!key_is_known) usleep(1000);
    for (int i = 0; i < 2; ++i) peer.answer("get " + live_key + "\r\n", "END\r\n");
  }};
  const Options options{
      .timeout = 30s, .connect_timeout = 30s, .min_backoff = 1h, .max_backoff = 1h};
  const Client cache = Client::create(dead.address() + "," + live.address(), options).value();
  live_key = key_on(cache, live);
  key_is_known = true;
  for (const ErrorCode code : {ErrorCode::kConnectionLost, ErrorCode::kServerDown}) {
    const std::vector<Lookup> found = cache.get_many({key_on(cache, dead), live_key});
    // The reset may arrive before the client has seen that it was connected.
    const ErrorCode got = found[0].error().code;
    EXPECT_EQ(got == ErrorCode::kConnectFailed ? ErrorCode::kConnectionLost : got, code);
    EXPECT_TRUE(found[0].error().message.starts_with(dead.address()));
    EXPECT_TRUE(found[1] == std::nullopt);
  }
  EXPECT_EQ(dead.connections(), 1U);
}

// Such a date makes the client ask what kind of server it has, on a connection of its own.
TEST(Fault, DateAfter2038DoesNotDisturbAServerThatIsDown) {
  const MockServer mock{[](Peer peer) { peer.stall(); }};
  const Client cache = client_for(mock, {.timeout = 50ms, .min_backoff = 1h, .max_backoff = 1h});
  EXPECT_FALSE(cache.get("k"));
  mock.wait_for_hang_ups(1);
  EXPECT_EQ(cache.touch("k", std::chrono::years(30)).error().code, ErrorCode::kServerDown);
  EXPECT_EQ(mock.connections(), 1U);
}

constexpr std::chrono::sys_seconds kIn2065(3'000'000'000s);

void cut_probe(Peer peer) {
  peer.answer("stats\r\n", "STAT pid 1\r\n");
}

void answer_probe(Peer peer) {
  peer.answer("stats\r\n", "STAT larder_version 1\r\nEND\r\n");
}

void expect_whole_date(Peer peer) {
  peer.answer("touch k 3000000000\r\n", "TOUCHED\r\n");
}

TEST(Fault, ProbeThatIsCutShortIsMadeAgain) {
  const MockServer mock{[](Peer peer) { peer.expect("stats\r\n"); }, cut_probe, answer_probe,
                        expect_whole_date};
  EXPECT_TRUE(client_for(mock).touch("k", kIn2065) == Status::kTouched);
}

TEST(Fault, FailedProbeFailsTheCallRatherThanShortenItsDate) {
  const auto turn_away = [](Peer peer) {
    peer.answer("stats\r\n", "ERROR Too many open connections\r\n");
  };
  const MockServer mock{cut_probe, cut_probe,    cut_probe,
                        turn_away, answer_probe, expect_whole_date};
  const Client cache = client_for(mock);
  for (int call = 0; call < 2; ++call)
    EXPECT_FALSE(cache.touch("k", kIn2065).error().maybe_applied);
  EXPECT_TRUE(cache.touch("k", kIn2065) == Status::kTouched);
}

TEST(Fault, SearchForAPrefixMayOutlastTheTimeOutOnceTheServerHasAnswered) {
  const MockServer mock{[](Peer peer) {
    peer.answer("version\r\ndelete_prefix a\r\n", "VERSION 1\r\n");
    std::this_thread::sleep_for(kBrief + 200ms);
    peer.say("DELETED 7\r\n");
    peer.stall();
  }};
  const Client cache = client_for(mock, {.timeout = kBrief});
  EXPECT_TRUE(cache.remove_prefix("a")[0].result == 7U);
  EXPECT_EQ(cache.remove_prefix("a")[0].result.error().code, ErrorCode::kTimeout);
}

TEST(Fault, ALongCommandIsAwaitedOnAConnectionThatWasUsedBefore) {
  const MockServer mock{[](Peer peer) {
    answer_get(peer);
    peer.answer("version\r\ndelete_prefix a\r\n", "VERSION 1.6.45\r\n");
    std::this_thread::sleep_for(kBrief + 500ms);
    peer.say("DELETED 7\r\n");
    peer.stall();
  }};
  const Client cache = client_for(mock, {.timeout = kBrief});
  EXPECT_TRUE(static_cast<bool>(cache.get("k")));
  EXPECT_TRUE(cache.remove_prefix("a")[0].result == 7U);
}

TEST(Fault, BackOffDoublesAndLetsOneCallThrough) {
  const Options options{.min_backoff = 10ms, .max_backoff = 40ms};
  Server server({"unused"}, options, nullptr);
  const Error outage{ErrorCode::kConnectFailed, "refused"};
  Result<Server::Lease> lease = server.acquire();
  for (const auto pause : {10ms, 20ms, 40ms, 40ms}) {
    const Clock::time_point failed_at = Clock::now();
    server.release(std::move(*lease), &outage);
    while (!(lease = server.acquire())) usleep(500);
    EXPECT_TRUE(Clock::now() - failed_at >= pause);
    EXPECT_EQ(server.acquire().error().code, ErrorCode::kServerDown);
  }
  server.release(std::move(*lease), nullptr);
  EXPECT_TRUE(server.acquire() && server.acquire());
}

TEST(Fault, CallPastMaxConnectionsIsRefusedAtOnce) {
  const MockServer mock{
      [](Peer peer) { peer.answer("lru_crawler metadump hash\r\n", "key=a%20b exp=-1\nEND\r\n"); }};
  const Client cache = client_for(mock, {.timeout = 30s, .max_connections = 1});
  std::string visited;
  cache.for_each_key([&](const KeyInfo& info) {
    visited = info.key;
    EXPECT_EQ(cache.get("k").error().code, ErrorCode::kTooManyConnections);
  });
  EXPECT_EQ(visited, "a b");
}

TEST(Fault, NothingFollowsARefusedLogin) {
  const MockServer mock{[](Peer peer) {
    peer.answer("set larder:login 0 -1 9\r\nann wrong\r\n", "CLIENT_ERROR no\r\n");
    EXPECT_EQ(peer.stall(), "");
  }};
  const Options options{.timeout = 30s, .login = Login{"ann", "wrong"}};
  const Error error = client_for(mock, options).set("k", "v", {.noreply = true}).error();
  EXPECT_EQ(error.code, ErrorCode::kLoginFailed);
  EXPECT_FALSE(error.maybe_applied);
  EXPECT_EQ(error.message.find("wrong"), std::string::npos);
}

}  // namespace
}  // namespace larder::client
