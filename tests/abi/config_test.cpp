#include "larder/engine/config.hpp"

#include <gtest/gtest.h>

#include <functional>

namespace larder {
namespace {

using Use = std::function<void(Config&)>;

std::string refusal(std::string_view text, const Use& use = [](Config&) {}) {
  try {
    Config config(text);
    use(config);
  } catch (const ConfigError& error) {
    return error.what();
  }
  return "accepted";
}

TEST(Config, ReadsTheSameHoweverItWasSaved) {
  for (const char* text : {"a=1;b=x y", "b=x y;a=1;", " a = 1 ;;\tb = x y ", "a=1;\r\nb=x y\r\n"}) {
    Config config(text);
    EXPECT_EQ(config.text("a"), "1") << text;
    EXPECT_EQ(config.text("b"), "x y") << text;
    EXPECT_NO_THROW(config.reject_unknown()) << text;
  }
}

TEST(Config, OnlyASemicolonIsEscaped) {
  Config config(R"(a=x\;y;url=h?u=1&p=\n;empty=;last=\)");
  EXPECT_EQ(config.text("a"), "x;y");
  EXPECT_EQ(config.text("url"), R"(h?u=1&p=\n)");
  EXPECT_EQ(config.text("empty"), "");
  EXPECT_EQ(config.text("last"), "\\");
  EXPECT_EQ(config.text("absent"), std::nullopt);
}

TEST(Config, MalformedTextIsNotRepeated) {
  for (const char* text : {"url=a;secret", "url=a;=secret", "url=a;secret@host?x=1"}) {
    EXPECT_EQ(refusal(text),
              R"(setting 2 is not of the form name=value (write a semicolon in a value as \;))");
  }
}

TEST(Config, RefusesRepeatedMissingAndUnknownSettings) {
  const Use needs_path = [](Config& config) {
    config.required("path");
    config.size("max_size", 0);
    config.reject_unknown();
  };
  EXPECT_EQ(refusal("path=a", needs_path), "accepted");
  EXPECT_EQ(refusal("path=a; path=a"), "the setting 'path' is given twice");
  EXPECT_EQ(refusal("", needs_path), "the setting 'path' is required");
  EXPECT_EQ(refusal("path= ", needs_path), "the setting 'path' is required");
  EXPECT_EQ(refusal("path=a;size=1", needs_path),
            "unknown setting 'size'; this engine takes max_size, path");
  EXPECT_EQ(refusal("a=1", &Config::reject_unknown), "unknown setting 'a'; this engine takes none");
}

TEST(Config, NumbersAreWholeAndInRange) {
  EXPECT_EQ(Config("").number("n", 7), 7U);
  EXPECT_EQ(Config("n=2").number("n", 7, 2, 9), 2U);
  EXPECT_EQ(Config("n=9").number("n", 7, 2, 9), 9U);
  EXPECT_EQ(Config("n=18446744073709551615").number("n", 7), UINT64_MAX);
  for (const std::string bad : {"", "1", "10", "-3", "3.0", "3k", "0x3", "18446744073709551619"}) {
    EXPECT_EQ(refusal("n=" + bad, [](Config& config) { config.number("n", 7, 2, 9); }),
              "bad value '" + bad + "' for 'n': expected a whole number from 2 to 9");
  }
}

TEST(Config, SizesCountInPowersOf1024) {
  const std::pair<const char*, uint64_t> sizes[] = {{"", 7},
                                                    {"s=0", 0},
                                                    {"s=4096", 4096},
                                                    {"s=3k", 3 << 10},
                                                    {"s=3K", 3 << 10},
                                                    {"s=3m", 3 << 20},
                                                    {"s=3M", 3 << 20},
                                                    {"s=3g", 3ULL << 30},
                                                    {"s=16777215T", 16777215ULL << 40},
                                                    {"s=1.5 GiB", 3 << 29},
                                                    {"s=2 megs", 2 << 20}};
  for (const auto& [text, bytes] : sizes) EXPECT_EQ(Config(text).size("s", 7), bytes) << text;
  for (const std::string bad : {"", "k", "-1k", "1.5", "1kk", "1ms", "1k kb", "1e3", "16777216t"}) {
    EXPECT_EQ(refusal("s=" + bad, [](Config& config) { config.size("s", 7); }),
              "bad value '" + bad + "' for 's': expected a size such as 4096, 64k, 512m or 2g");
  }
}

TEST(Config, AChoiceDefaultsToTheFirst) {
  EXPECT_EQ(Config("").choice("c", {"x", "y"}), "x");
  EXPECT_EQ(Config("c=y").choice("c", {"x", "y"}), "y");
  const Use chooses = [](Config& config) { config.choice("c", {"x", "y"}); };
  EXPECT_EQ(refusal("c=z", chooses), "bad value 'z' for 'c': expected one of x, y");
}

TEST(Config, BooleansHaveThreeSpellings) {
  for (const char* text : {"", "b=true", "b=on", "b=1"}) {
    EXPECT_TRUE(Config(text).boolean("b", *text == '\0')) << text;
  }
  for (const char* text : {"", "b=false", "b=off", "b=0"}) {
    EXPECT_FALSE(Config(text).boolean("b", *text != '\0')) << text;
  }
  EXPECT_EQ(refusal("b=2", [](Config& config) { config.boolean("b", true); }),
            "bad value '2' for 'b': expected true or false");
}

}  // namespace
}  // namespace larder
