// Words that belong to no flag. memcached ignores them all, and start scripts such as
// `memcached ... start` rely on it. So only a word that is plainly a lost setting is refused.
#include <cctype>

#include "options/settings_text.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

// As a web page or a word processor writes it, or as it stands after --.
std::optional<std::string> as_flag(std::string_view word) {
  for (const std::string_view dash : {"-", "\u2010", "\u2011", "\u2013", "\u2014", "\u2212"}) {
    if (!word.starts_with(dash) || word == dash) continue;
    word.remove_prefix(dash.size());
    const bool is_long = dash != "-" && word.size() > 2 && std::islower(word[0] & 0xff) != 0 &&
                         std::islower(word[1] & 0xff) != 0 && word != "vvv";
    return (is_long ? "--" : "-") + std::string(word);
  }
  return std::nullopt;
}

bool lacks_unit(const Word& before, std::string_view word) {
  const std::string value = before.value.value_or("");
  if (value.empty() || std::isdigit(value.back() & 0xff) == 0 || !is_unit(word)) return false;
  if (before.flag == "-m") return !is_mebibytes(word);
  return std::ranges::count(split("-I -c -R -b -o -e --engine-config --snapshot-max-age", " "),
                            before.flag) != 0;
}

bool configures_engine(const Word& word) {
  return word.flag == "-e" || word.flag == "--engine-config";
}

// Puts `word` where it belongs at the end of `words`, and returns why. Empty if it is harmless.
std::string mend(const std::string& word, std::vector<Word>& words) {
  Word nothing;
  Word& before = words.empty() ? nothing : words.back();
  if (const auto flag = as_flag(word)) {
    words.push_back({.value = flag});
    return "is not read as a flag, for its dash or what stands before it";
  }
  if (lacks_unit(before, word)) {
    *before.value += word;
    return "is a unit, and must follow its number without a space";
  }
  const std::vector<std::string_view> names = split(word, ",=");
  if (!names.empty() && is_effective_extended(names[0])) {
    if (before.flag != "-o") words.push_back({.flag = "-o", .value = ""});
    std::string& list = *words.back().value;
    list += (list.empty() || list.ends_with(',') || word.starts_with(',') ? "" : ",") + word;
    return "is an option of -o, whose list has commas and no spaces";
  }
  words.push_back({.value = word});
  return "";
}

// Refuses the line if any stray word is the engine's name, or some of its settings.
void look_for_engine(Draft& draft) {
  std::string engine = draft.engine_given ? draft.engine.name : "";
  std::string settings;
  std::string lost;
  bool follows_settings = false;
  std::vector<Word> others;
  for (const Word& word : draft.line.words) {
    const std::string text = word.value.value_or("");
    const std::string_view suggested = engine_suggested_by(text);
    const bool is_stray = word.flag.empty();
    const bool looks_like_settings =
        engine.empty() ? !suggested.empty()
                       : text.find_first_of(follows_settings ? "=;/_" : "=") != kNowhere;
    if (configures_engine(word)) {
      if (engine.empty()) engine = suggested;
      if (text != suggested) settings += (settings.empty() ? "" : ";") + text;
    } else if (is_stray && !draft.engine_given && !suggested.empty() && text == suggested) {
      engine = lost = text;
    } else if (is_stray && looks_like_settings) {
      if (engine.empty()) engine = suggested;
      settings += (settings.empty() ? "" : " ") + (lost = text);
      continue;
    } else {
      others.push_back(word);
    }
    follows_settings = configures_engine(word) || (follows_settings && is_stray);
  }
  if (lost.empty()) return;
  draft.line.words = others;
  refuse_settings(draft,
                  fmt::format("'{}' belongs to no flag: -E names the engine, and all its settings "
                              "go in one word after -e",
                              hide_passwords(lost)),
                  engine, settings);
}

}  // namespace

void judge_stray_words(Draft& draft) {
  CommandLine corrected{draft.line.program};
  std::string cause;
  for (const Word& word : draft.line.words) {
    if (!word.flag.empty()) {
      corrected.words.push_back(word);
    } else if (const std::string why = mend(*word.value, corrected.words);
               cause.empty() && !why.empty()) {
      cause = fmt::format("'{}' {}", hide_passwords(*word.value), why);
    }
  }
  if (!cause.empty()) corrected.offer_instead(cause);
  look_for_engine(draft);
  for (const Word& word : draft.line.words) {
    if (!word.flag.empty()) continue;
    log::warning("ignoring '{}', which belongs to no flag", hide_passwords(*word.value));
  }
}

}  // namespace larder::options
