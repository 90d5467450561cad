#include <gtest/gtest.h>

#include <random>
#include <thread>

#include "cache.hpp"
#include "memory/compression/encoder.hpp"

namespace larder::testing {
namespace {

// Text in a vocabulary of its own, which only a dictionary can make short.
class Prose {
 public:
  explicit Prose(uint64_t seed) {
    std::mt19937_64 random(seed);
    std::vector<std::string> words(600);
    for (std::string& word : words) {
      for (size_t length = 6 + random() % 20; word.size() < length;) {
        word += static_cast<char>('a' + random() % 26);
      }
    }
    while (text_.size() < kMiB) text_.append(words[random() % words.size()]).append(" ");
  }

  std::string_view piece(uint64_t number, size_t bytes) const {
    return std::string_view(text_).substr(number * 7919 % (kMiB / 2), bytes);
  }

 private:
  std::string text_;
};

// The first byte of a value names its vocabulary, and its key and size say which piece it is.
TEST(CompressionThreads, ReadersSeeWholeValuesWhileDictionariesChange) {
  Cache cache(16, 2, true, "always");
  const std::array<Prose, 3> vocabularies = {Prose(1), Prose(2), Prose(3)};
  const auto value_of = [&](size_t vocabulary, uint64_t number, size_t bytes) {
    return std::to_string(vocabulary).append(vocabularies.at(vocabulary).piece(number, bytes - 1));
  };
  const auto key_of = [](uint64_t number) { return "compressed:" + std::to_string(number); };
  const auto work = [&](size_t vocabulary, uint64_t seed) {
    Client client(cache);
    std::mt19937_64 random(seed);
    for (int step = 0; step < 2000; ++step) {
      const uint64_t number = random() % (random() % 4 == 0 ? 20 : 1000);
      const std::string key = key_of(number);
      if (const uint64_t action = random() % 16; action < 3) {
        const size_t bytes = number % 100 == 7 ? 40'000 + random() % 200'000 : 600 + number * 3;
        ASSERT_EQ(client.put(key, value_of(vocabulary, number, bytes)), LARDER_OK);
      } else if (action == 3) {
        client.run(LARDER_OP_TOUCH, key, {.item = {.expires_at = cache.clock.now() + 100'000}});
      } else {
        // A run of reads makes an item raw again.
        for (int reads = random() % 64 == 0 ? 6 : 1; reads > 0; --reads) {
          const auto value = client.get(key);
          ASSERT_TRUE(!value || *value == value_of((*value)[0] - '0', number, value->size()));
        }
      }
      if (random() % 16 == 0) std::this_thread::sleep_for(std::chrono::microseconds(200));
    }
  };
  uint64_t seed = 0;
  const auto play_round = [&](size_t vocabulary) {
    ++cache.clock.time;
    const std::jthread first(work, vocabulary, ++seed);
    const std::jthread second(work, vocabulary, ++seed);
  };
  Client observer(cache);
  // Only a dictionary of the values' own vocabulary saves so much.
  const auto has_only_their_dictionary = [&] {
    return observer.stat("bytes") * 5 < observer.stat("compression_logical_bytes") * 2 &&
           observer.stat("curr_items") > 800 && observer.stat("compression_dictionaries") == 1;
  };
  for (size_t vocabulary = 0; vocabulary < vocabularies.size(); ++vocabulary) {
    play_round(vocabulary);
    for (uint64_t number = 0; number < 1000; ++number) {
      observer.run(LARDER_OP_REMOVE, key_of(number));
    }
    for (int round = 1; !has_only_their_dictionary(); ++round) {
      ASSERT_LT(round, 200) << "in vocabulary " << vocabulary;
      play_round(vocabulary);
      // Ever longer, so that the compressor catches up however slowly it runs.
      std::this_thread::sleep_for(std::chrono::milliseconds(10) * round);
    }
  }
  EXPECT_GT(observer.stat("compression_reads"), 0U);
  EXPECT_GT(observer.stat("compression_made_raw"), 0U);
}

// Stores some of the prose, as a tenant's values. Returns the share of its size that the last
// takes.
double teach(memory::Encoder& encoder, uint64_t tenant, const Prose& prose, int values) {
  memory::PagedString frames;
  for (int number = 0; number < values; ++number) {
    frames.clear();
    encoder.compress(tenant, prose.piece(number, 1000), memory::Search::kThorough, frames);
    encoder.learn();
  }
  return static_cast<double>(frames.size()) / 1000;
}

TEST(Encoder, TenantsShareNoDictionaryAndIdleOnesGiveWay) {
  memory::Dictionaries dictionaries;
  memory::Encoder encoder(dictionaries);
  encoder.fit(16 * kMiB);
  const Prose prose(1);
  for (uint64_t tenant = 0; tenant < 4; ++tenant) {
    EXPECT_GT(teach(encoder, tenant, prose, 1), 0.85);
    EXPECT_LT(teach(encoder, tenant, prose, 500), 0.5);
  }
  EXPECT_GT(teach(encoder, 4, prose, 500), 0.85);
  EXPECT_LT(teach(encoder, 4, prose, 16'000), 0.5);
}

TEST(Kind, TellsNoiseFromWhatCompresses) {
  using memory::Kind;
  std::mt19937_64 random(1);
  for (const size_t bytes : {100, 1000, 100'000}) {
    std::string noise(bytes, '\0');
    for (char& byte : noise) byte = static_cast<char>(random());
    EXPECT_EQ(memory::kind_of(noise), Kind::kNoise);
    EXPECT_EQ(memory::kind_of(std::string(bytes, '\0')), Kind::kBinary);
    EXPECT_EQ(memory::kind_of(Prose(1).piece(1, bytes)), Kind::kText);
  }
  EXPECT_EQ(memory::kind_of(R"({"name": "Ada", "html": "<b>"})"), Kind::kQuoted);
  EXPECT_EQ(memory::kind_of(R"(<a href="/home">Дом</a> <p>и сад</p>)"), Kind::kMarkup);
}

// Keys of every length, which part from each other at every place.
TEST(Keys, ThoseThatShareAStartStayDistinct) {
  Cache cache(16, 1);
  Client client(cache);
  std::vector<std::string> keys;
  for (size_t length = 1; length <= LARDER_MAX_KEY_BYTES; length += length < 70 ? 1 : 60) {
    keys.emplace_back(length, 'k');
    for (size_t at = 0; at < length; ++at) keys.emplace_back(length, 'k')[at] = 'x';
  }
  for (const uint64_t seed : {1, 2, 3}) {
    std::shuffle(keys.begin(), keys.end(), std::mt19937_64(seed));
    for (const std::string& key : keys) {
      ASSERT_FALSE(client.has(key));
      client.put(key, key);
    }
    std::string cursor;
    size_t listed = 0;
    do {
      client.run(LARDER_OP_SCAN, cursor, {.amount = 1000});
      cursor = client.value();
      for (const host::ListedKey& entry : client.listed_keys()) {
        listed += client.get(entry.key) == entry.key ? 1 : 0;
      }
    } while (!cursor.empty());
    EXPECT_EQ(listed, keys.size());
    for (const std::string& key : keys) ASSERT_EQ(client.run(LARDER_OP_REMOVE, key), LARDER_OK);
  }
}

TEST(Keys, ASharedStartTakesNoMemory) {
  Cache cache(16, 1);
  Client client(cache);
  for (int number = 1000; number < 2000; ++number) {
    client.put("application:production:sessions:" + std::to_string(number), "v");
  }
  EXPECT_LT(client.stat("bytes"), 1000 * 20U);
}

}  // namespace
}  // namespace larder::testing
