// Words that belong to no flag. memcached ignores them all, and start scripts such as
// `memcached ... start` rely on it. So only a word that is plainly a lost setting is refused.
#include "larder/engine/config.hpp"
#include "options/values.hpp"

namespace larder::options {
namespace {

// Whether the word is a unit that would change the number before it.
bool is_lost_unit(const Word& before, const std::string& word) {
  if (!is_unit(word) || !find_pattern("[0-9]$", before.value.value_or(""))) return false;
  if (before.flag == "-m") return size_unit(word) != kMiB;
  return !before.flag.empty() && before.flag != "-p" && before.flag != "-t";
}

// Empty if the word is harmless.
std::string right_form(const Word& before, const std::string& word, bool has_engine) {
  const std::string name = word.substr(0, word.find_first_of(",=", 1)).erase(0, word[0] == ',');
  if (find_pattern("^(-.|[^ -~])", word)) {
    return "a flag starts with an ASCII hyphen, and stands before any --";
  }
  if (is_lost_unit(before, word)) {
    return fmt::format("a unit follows its number without a space, as in {} {}", before.flag,
                       hide_passwords(*before.value + word));
  }
  if (is_effective_extended(name)) return "write -o name,name=value with no spaces";
  const bool follows_settings =
      has_engine && (before.flag == "-e" || before.name == "engine-config");
  if ((find_pattern(follows_settings ? "[=;/_]" : "=|://", word) && !is_tuning(name)) ||
      (!has_engine && host::is_installed_engine(word))) {
    return fmt::format("write {}, with all the settings in one word", kSettingsForm);
  }
  return "";
}

}  // namespace

void judge_stray_words(const Draft& draft) {
  Word before;
  for (const Word& word : draft.words) {
    if (word.flag.empty()) {
      // After a password, it may be the rest of it.
      const std::string joined = before.value.value_or("") + " " + *word.value;
      if (hide_passwords(joined).ends_with("***") &&
          !hide_passwords(*word.value).ends_with("***")) {
        throw UsageError(fmt::format("the word after '{}' belongs to no flag: write {}",
                                     hide_passwords(joined), kSettingsForm));
      }
      const std::string shown = hide_passwords(*word.value);
      const std::string form = right_form(before, *word.value, draft.engine_given);
      if (!form.empty()) throw UsageError(fmt::format("'{}' belongs to no flag: {}", shown, form));
      log::warning("ignoring '{}', which belongs to no flag", shown);
    }
    before = word;
  }
}

}  // namespace larder::options
