#include "config_parser.hpp"

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <string>
#include <string_view>
#include <vector>

#include "common/lines.hpp"
#include "common/numbers.hpp"
#include "larder/engine/config.hpp"

namespace larder::classic {
namespace {

// Takes text up to one of `separators` that no backslash escapes, and leaves that in `text`.
std::string take_field(std::string_view& text, std::string_view separators) {
  std::string field;
  text.remove_prefix(std::min(text.find_first_not_of(" \t\r\n"), text.size()));
  for (; !text.empty() && separators.find(text[0]) == separators.npos; text.remove_prefix(1)) {
    if (text[0] == '\\' && text.size() > 1) text.remove_prefix(1);
    field += text[0];
  }
  return field;
}

std::optional<bool> parse_bool(std::string_view text) {
  const std::string word = lower_case(text);
  if (word == "true" || word == "on") return true;
  return word == "false" || word == "off" ? std::optional(false) : std::nullopt;
}

class ConfigParser {
 public:
  ConfigParser(config_item* items, FILE* messages) : items_(items), messages_(messages) {}

  int run(std::string_view text) {
    if (!parse(text)) return -1;
    return saw_unknown_key_ ? 1 : 0;
  }

 private:
  // Engines may size their buffers by the first two.
  static constexpr size_t kMaxKeyBytes = 79;
  static constexpr size_t kMaxValueBytes = 1023;
  static constexpr int kMaxFiles = 32;

  bool parse(std::string_view text) {
    text = trimmed(text);
    while (!text.empty()) {
      const std::string field = take_field(text, "=;");
      const std::string key(trimmed(field));
      if (text.starts_with('=')) {
        text.remove_prefix(1);
        if (!set(key, take_field(text, ";"))) return false;
      } else if (!key.empty()) {
        return complain(key, "has no value");
      }
      if (!text.empty()) text.remove_prefix(1);
    }
    return true;
  }

  bool set(const std::string& key, const std::string& value) {
    if (key.size() > kMaxKeyBytes) return complain(key, "is longer than 79 bytes");
    if (value.size() > kMaxValueBytes) return complain(key, "has a value of over 1023 bytes");
    config_item* item = items_;
    while (item->key != nullptr && key != item->key) ++item;
    if (item->key == nullptr) {
      saw_unknown_key_ = true;
      complain(key, "is unknown");
      return true;
    }
    const bool repeats = std::find(assigned_.begin(), assigned_.end(), item) != assigned_.end();
    if (repeats && item->datatype != DT_CONFIGFILE) complain(key, "is repeated; the last counts");
    if (!assign(*item, value, repeats)) return false;
    if (!repeats) assigned_.push_back(item);
    item->found = true;
    return true;
  }

  bool assign(const config_item& item, const std::string& value, bool repeats) {
    const std::string_view word = trimmed(value);
    const auto store = [&](auto* place, auto parsed, const char* kind) {
      if (parsed) *place = *parsed;
      return parsed || complain(item.key, std::string("must be ") + kind + ", not '" + value + "'");
    };
    switch (item.datatype) {
      case DT_SIZE:
        return store(item.value.dt_size, parse_size(word), "a size such as 64m");
      case DT_FLOAT:
        return store(item.value.dt_float, parse_number<float>(word), "a number");
      case DT_BOOL:
        return store(item.value.dt_bool, parse_bool(word), "true, on, false or off");
      case DT_STRING:
        if (repeats) std::free(*item.value.dt_string);
        *item.value.dt_string = strdup(value.c_str());
        return *item.value.dt_string != nullptr || complain(item.key, "does not fit in memory");
      case DT_CONFIGFILE:
        return parse_file(item.key, std::string(word));
    }
    return complain(item.key, "has a type that is unknown");
  }

  bool parse_file(const std::string& key, const std::string& path) {
    const auto refuse = [&](const std::string& cause) {
      return complain(key, "names " + path + ", which cannot be read: " + cause);
    };
    if (++files_ > kMaxFiles) return refuse("more than 32 files name each other");
    const SmallFile file = read_small_file(path);
    if (file.error != 0) return refuse(file.fault());
    for (const Line& line : lines_of(file.text)) {
      if (!line.is_plain_text()) {
        return refuse("line " + std::to_string(line.number) + " " + std::string(kNotPlainText));
      }
      if (!line.is_comment() && !parse(line.text)) return false;
    }
    return true;
  }

  // Always false.
  bool complain(const std::string& key, const std::string& fault) const {
    if (messages_ != nullptr) {
      std::fprintf(messages_, "the engine setting '%s' %s\n", key.c_str(), fault.c_str());
    }
    return false;
  }

  config_item* items_;
  FILE* messages_;
  std::vector<const config_item*> assigned_;
  bool saw_unknown_key_ = false;
  int files_ = 0;
};

}  // namespace
}  // namespace larder::classic

int larder_classic_parse_config(const char* text, config_item items[], FILE* messages) {
  return larder::classic::ConfigParser(items, messages).run(text != nullptr ? text : "");
}
