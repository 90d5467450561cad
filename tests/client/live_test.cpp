#include <map>
#include <random>

#include "live.hpp"

namespace larder::client {
namespace {

// These pass through twemproxy too.
using LivePlain = Live;

std::string random_bytes(size_t count) {
  std::mt19937 random(count);
  std::string bytes(count, 0);
  for (char& byte : bytes) byte = static_cast<char>(random());
  return bytes;
}

TEST_F(LivePlain, StorageCommandsReportTheirConditions) {
  EXPECT_TRUE(cache.get(key) == std::nullopt);
  EXPECT_TRUE(cache.replace(key, "x") == Status::kNotStored);
  EXPECT_TRUE(cache.append(key, "x") == Status::kNotStored);
  EXPECT_TRUE(cache.prepend(key, "x") == Status::kNotStored);
  EXPECT_TRUE(cache.add(key, "1") == Status::kStored);
  EXPECT_TRUE(cache.add(key, "x") == Status::kNotStored);
  EXPECT_TRUE(cache.replace(key, "b", {.flags = UINT32_MAX}) == Status::kStored);
  EXPECT_TRUE(cache.append(key, "c") == Status::kStored);
  EXPECT_TRUE(cache.prepend(key, "a") == Status::kStored);
  EXPECT_TRUE((cache.get(key) == Item{"abc", UINT32_MAX}));
  EXPECT_TRUE(cache.touch(key, 1h) == Status::kTouched);
  EXPECT_TRUE(cache.remove(key) == Status::kDeleted);
  EXPECT_TRUE(cache.remove(key) == Status::kNotFound);
  EXPECT_TRUE(cache.touch(key, 1h) == Status::kNotFound);
}

TEST_F(LivePlain, CasStoresOnlyOverWhatWasRead) {
  EXPECT_TRUE(cache.cas(key, "x", 1) == Status::kNotFound);
  cache.set(key, "old").value();
  const uint64_t token = cache.gets(key)->value().cas;
  EXPECT_TRUE(cache.cas(key, "new", token, {.flags = 3}) == Status::kStored);
  EXPECT_TRUE(cache.cas(key, "lost", token) == Status::kExists);
  EXPECT_TRUE((cache.get(key) == Item{"new", 3}));
}

TEST_F(LivePlain, CountersWrapUpwardAndStopAtZero) {
  EXPECT_TRUE(cache.incr(key) == std::nullopt);
  cache.set(key, "10").value();
  EXPECT_TRUE(cache.decr(key) == 9U);
  EXPECT_TRUE(cache.decr(key, 100) == 0U);
  EXPECT_TRUE(cache.incr(key, UINT64_MAX) == UINT64_MAX);
  EXPECT_TRUE(cache.incr(key, 2) == 1U);
  cache.set(key, "text").value();
  EXPECT_EQ(cache.incr(key).error().code, ErrorCode::kClientError);
  EXPECT_EQ(value_of(key), "text");
}

TEST_F(LivePlain, ValuesAreAnyBytes) {
  for (const std::string& value : {std::string(), std::string("\r\nEND\r\n"), random_bytes(16384),
                                   random_bytes(65530), random_bytes(1'000'000)}) {
    cache.set(key, value).value();
    EXPECT_TRUE(value_of(key) == value) << value.size();
  }
  for (const std::string& odd :
       {std::string(250, 'k'), std::string("\t\x10\xff"), key + "\xc3\xa9"}) {
    cache.set(odd, odd).value();
    EXPECT_EQ(value_of(odd), odd);
  }
}

TEST_F(LivePlain, MultigetAnswersEachKeyInOrder) {
  std::vector<std::string> keys;
  Batch batch;
  for (uint32_t i = 0; i < 2500; ++i) {
    keys.push_back(key_named(std::to_string(i)));
    if (i % 3 != 0) batch.set(keys.back(), std::to_string(i), {.flags = i});
  }
  cache.execute(batch);
  keys.insert(keys.end(), {"bad key", keys[2498], keys[2498]});
  const std::vector<Lookup> found = cache.get_many(keys);
  ASSERT_EQ(found.size(), keys.size());
  for (uint32_t i = 0; i < 2500; ++i) {
    ASSERT_TRUE((i % 3 == 0 ? found[i] == std::nullopt : found[i] == Item{std::to_string(i), i}));
  }
  EXPECT_EQ(found[2500].error().code, ErrorCode::kInvalidArgument);
  EXPECT_TRUE((found[2501] == Item{"2498", 2498} && found[2502] == Item{"2498", 2498}));
}

TEST_F(LivePlain, NoreplyCommandsTakeEffectInOrder) {
  const StoreOptions quiet{.noreply = true};
  EXPECT_TRUE(cache.add(key, "x", quiet) == Status::kSent);
  cache.set(key, "y", quiet).value();
  cache.replace(key, "2", quiet).value();
  cache.append(key, "3", quiet).value();
  cache.prepend(key, "1", quiet).value();
  cache.cas(key, "4", cache.gets(key)->value().cas + 1, quiet).value();
  EXPECT_TRUE(cache.execute(Batch().incr(key, 1, {.noreply = true}))[0]->status == Status::kSent);
  EXPECT_EQ(value_of(key), "124");
  cache.remove(key, {.noreply = true}).value();
  EXPECT_EQ(value_of(key), "<miss>");
}

TEST_F(LivePlain, DateAfter2038KeepsTheItem) {
  cache.set(key, "v", {.expiry = std::chrono::years(30)}).value();
  EXPECT_EQ(value_of(key), "v");
}

TEST_F(LivePlain, BatchGivesEachOperationItsOwnOutcome) {
  const std::string other = key_named("other");
  Batch batch;
  batch.get(key).set(key, "5").incr(key, 2).add(key, "x").set(other, "text").incr(other);
  batch.get(key).get(other).remove(key).gets(key);
  const std::vector<Result<Outcome>> outcomes = cache.execute(batch);
  std::string told;
  for (const Result<Outcome>& outcome : outcomes) {
    told +=
        outcome ? std::string(to_string(outcome->status)) + outcome->item.value + "," : "error,";
  }
  EXPECT_EQ(told, "miss,stored,stored,not stored,stored,error,hit7,hittext,deleted,miss,");
  EXPECT_EQ(outcomes[2]->counter, 7U);
}

TEST_F(Live, BatchLargerThanTheSocketBuffersDoesNotDeadlock) {
  const std::string value = random_bytes(300'000);
  Batch batch;
  for (int i = 0; i < 60; ++i) batch.set(key, value).get(key);
  const std::vector<Result<Outcome>> outcomes = cache.execute(batch);
  for (size_t i = 1; i < outcomes.size(); i += 2) ASSERT_TRUE(outcomes[i]->item.value == value);
}

TEST_F(Live, ValueTooLargeIsAServerErrorForThatCallAlone) {
  const std::string huge(3 << 20, 'x');
  cache.set(key, "kept").value();
  EXPECT_EQ(cache.set(key_named("huge"), huge).error().code, ErrorCode::kServerError);
  cache.set(key_named("huge"), huge, {.noreply = true}).value();
  cache.execute(Batch().incr(key, 1, {.noreply = true}))[0].value();
  EXPECT_EQ(value_of(key), "kept");
}

TEST_F(Live, ExpiryIsADurationOrATime) {
  using std::chrono::days;
  const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  cache.set(key_named("40_days"), "v", {.expiry = days(40)}).value();
  cache.set(key_named("date"), "v", {.expiry = now + 2h}).value();
  cache.set(key_named("gat"), "v").value();
  EXPECT_EQ(cache.gat(key_named("gat"), days(50))->value().value, "v");
  cache.set(key_named("never"), "v").value();
  std::map<std::string, double> minutes_left;
  for (const auto& answer : cache.for_each_key([&](const KeyInfo& info) {
         minutes_left[std::string(info.key)] =
             info.expires ? static_cast<int>((*info.expires - now) / 1min) : -1;
       })) {
    answer.result.value();
  }
  EXPECT_NEAR(minutes_left.at(key_named("40_days")), 40 * 24 * 60, 3);
  EXPECT_NEAR(minutes_left.at(key_named("date")), 120, 3);
  EXPECT_NEAR(minutes_left.at(key_named("gat")), 50 * 24 * 60, 3);
  EXPECT_EQ(minutes_left.at(key_named("never")), -1);
}

TEST_F(Live, PastAndFarExpiriesMeanWhatTheySay) {
  using std::chrono::days;
  const auto now = std::chrono::floor<std::chrono::seconds>(std::chrono::system_clock::now());
  for (const Expiry past : {Expiry(0s), Expiry(-1h), Expiry(now - 1h)}) {
    cache.set(key, "v", {.expiry = past}).value();
    EXPECT_EQ(value_of(key), "<miss>");
  }
  // The dates just under 2^32 look like negative TTLs.
  const std::chrono::sys_seconds wrap(4'294'967'296s);
  for (const Expiry far : {Expiry(days(365 * 30)), Expiry(wrap - 134'217'728s), Expiry(wrap - 1s),
                           Expiry(wrap - days(9) - now), Expiry(std::chrono::hours::max())}) {
    cache.set(key, "v", {.expiry = far}).value();
    EXPECT_EQ(value_of(key), "v");
  }
}

TEST_F(Live, UpdateStartsOverWhenAnotherWriterComesBetween) {
  cache.set(key, "a", {.flags = 9}).value();
  int runs = 0;
  const auto change = [&](const std::optional<Item>& item) {
    if (++runs == 1) cache.append(key, "b").value();
    return item->value + "c";
  };
  EXPECT_TRUE(cache.update(key, change) == Status::kStored);
  EXPECT_TRUE((cache.get(key) == Item{"abc", 9}));
  runs = 0;
  EXPECT_TRUE(cache.update(key, change, {.max_attempts = 1}) == Status::kExists);
  EXPECT_TRUE(cache.update(key, [](auto&) { return std::nullopt; }) == Status::kNotStored);
}

TEST_F(Live, FailedComputationFreesTheKeyForTheNextCaller) {
  const auto fail = []() -> std::string { throw std::domain_error("no database"); };
  EXPECT_THROW((void)cache.get_or_compute(key, fail), std::domain_error);
  EXPECT_TRUE(cache.get_or_compute(key, [] { return ""; }, {.max_wait = 0s})->computed);
  EXPECT_FALSE(cache.get_or_compute(key, fail)->computed);
}

TEST_F(Live, OthersGetTheOldValueWhileOneRecomputes) {
  const auto never = []() -> std::string { throw std::logic_error("a second caller computed"); };
  const ComputeOptions early{.expiry = 1h, .refresh_before = 10min};
  Cached meanwhile;
  const auto recompute = [&] {
    meanwhile = cache.get_or_compute(key, never, early).value();
    return meanwhile.value + "+";
  };
  cache.set(key, "v", {.expiry = 5min}).value();
  EXPECT_EQ(cache.get_or_compute(key, recompute, early)->value, "v+");
  EXPECT_FALSE(meanwhile.stale);
  EXPECT_TRUE(cache.invalidate(key) == Status::kTouched);
  EXPECT_EQ(cache.get_or_compute(key, recompute, early)->value, "v++");
  EXPECT_TRUE(meanwhile.stale);
  EXPECT_FALSE(cache.get_or_compute(key, never, early)->stale);
}

TEST_F(Live, StaleEmptyValueIsServedWhileOneRecomputes) {
  const auto fail = []() -> std::string { throw std::domain_error("no database"); };
  cache.set(key, "").value();
  cache.invalidate(key).value();
  EXPECT_THROW((void)cache.get_or_compute(key, fail), std::domain_error);
  EXPECT_EQ(value_of(key), "");
  const auto recompute = [&] {
    const Cached meanwhile = cache.get_or_compute(key, fail, {.max_wait = 0s}).value();
    EXPECT_TRUE(meanwhile.stale && meanwhile.value.empty());
    return "new";
  };
  EXPECT_EQ(cache.get_or_compute(key, recompute)->value, "new");
}

TEST_F(Live, InvalidatedReservationIsNotServedAsAnEmptyValue) {
  const auto second = [&] {
    const Result<Cached> third = cache.get_or_compute(key, [] { return ""; }, {.max_wait = 0s});
    EXPECT_FALSE(third);
    return "fresh";
  };
  const auto first = [&] {
    EXPECT_TRUE(cache.invalidate(key) == Status::kTouched);
    EXPECT_TRUE(cache.get_or_compute(key, second)->computed);
    return "outdated";
  };
  cache.get_or_compute(key, first).value();
  EXPECT_EQ(value_of(key), "fresh");
}

TEST_F(Live, PrefixIsListedEverywhereAndRemovedByLarder) {
  for (int i = 0; i < 200; ++i)
    cache.set(key_named((i % 2 ? "a" : "b") + std::to_string(i)), "v").value();
  const auto count_keys = [&](const std::string& prefix) {
    uint64_t count = 0;
    for (const auto& answer : cache.for_each_key(prefix, [&](auto&) { ++count; }))
      answer.result.value();
    return count;
  };
  EXPECT_EQ(count_keys(key_named("a")), 100U);
  EXPECT_EQ(cache.remove_prefix("")[0].result.error().code, ErrorCode::kInvalidArgument);
  EXPECT_EQ(cache.remove_prefix("a\r\nflush_all")[0].result.error().code,
            ErrorCode::kInvalidArgument);
  const PerServer<Stats> stats = cache.stats();
  const PerServer<uint64_t> removed = cache.remove_prefix(key_named("a"));
  uint64_t count = 0;
  for (size_t i = 0; i < removed.size(); ++i) {
    if (stats[i].result->contains("larder_version")) {
      count += removed[i].result.value();
      EXPECT_GT(*removed[i].result, 0U);
    } else {
      EXPECT_EQ(removed[i].result.error().code, ErrorCode::kUnsupported);
    }
  }
  EXPECT_EQ(count_keys(key_named("a")), 100 - count);
  EXPECT_EQ(count_keys(key_named("b")), 100U);
}

TEST_F(Live, DeleteDuringAComputationIsNotUndone) {
  const auto compute = [&] {
    const Result<Cached> waiter = cache.get_or_compute(key, [] { return ""; }, {.max_wait = 5ms});
    EXPECT_EQ(waiter.error().code, ErrorCode::kTimeout);
    cache.remove(key).value();
    return "outdated";
  };
  EXPECT_EQ(cache.get_or_compute(key, compute)->value, "outdated");
  EXPECT_EQ(value_of(key), "<miss>");
}

TEST_F(Live, EveryServerAnswersStatsVersionAndFlush) {
  const PerServer<Stats> stats = cache.stats();
  const PerServer<std::string> versions = cache.version();
  ASSERT_EQ(stats.size(), cache.servers().size());
  for (size_t i = 0; i < stats.size(); ++i) {
    EXPECT_EQ(stats[i].server, cache.servers()[i].name());
    EXPECT_EQ(stats[i].result->at("version"), *versions[i].result);
  }
  EXPECT_TRUE(cache.stats("settings")[0].result->contains("maxconns"));
  cache.set(key, "v").value();
  EXPECT_EQ(cache.stats("\r\nflush_all")[0].result.error().code, ErrorCode::kInvalidArgument);
  for (const auto& answer : cache.flush(std::chrono::days(365 * 30))) answer.result.value();
  EXPECT_EQ(value_of(key), "v");
  for (const auto& answer : cache.flush()) answer.result.value();
  EXPECT_EQ(value_of(key), "<miss>");
}

}  // namespace
}  // namespace larder::client
