#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "client/wire/text.hpp"
#include "common/key_escapes.hpp"
#include "larderctl/catalog.hpp"
#include "larderctl/failure.hpp"
#include "larderctl/pool.hpp"

namespace larder::ctl {

// The command line. Options go by their long names, and may come anywhere before a `--`.
// Everything throws Failure for a mistake.
class Arguments {
 public:
  Arguments(int count, char** words);

  // The command, then its operands.
  [[nodiscard]] const std::vector<std::string>& words() const { return words_; }
  [[nodiscard]] std::optional<std::string> operand(size_t index) const;

  [[nodiscard]] bool has(const std::string& name) const { return options_.contains(name); }
  [[nodiscard]] std::string text(const std::string& name, const std::string& fallback = {}) const;
  // Seconds, or a number with a unit: 250ms, 90s, 10m, 12h, 40d.
  [[nodiscard]] std::chrono::milliseconds duration(const std::string& name,
                                                   std::chrono::milliseconds fallback = {}) const;

  // The first operand, --prefix, and either of them, with their escapes undone.
  [[nodiscard]] std::string key() const;
  [[nodiscard]] std::string prefix() const { return unescape_key(text("prefix")); }
  [[nodiscard]] std::string prefix_or_operand() const;

  // Refuses the wrong number of operands, and options that are not the command's.
  void check_for(const Command& command) const;

  [[nodiscard]] Pool pool() const;
  // Where `copy` writes. It shares no certificate or password with pool().
  [[nodiscard]] Pool target_pool() const;

 private:
  [[nodiscard]] Pool make_pool(const std::string& servers, const std::string& option_prefix,
                               const std::string& variable_prefix) const;

  std::vector<std::string> words_;
  std::map<std::string, std::string> options_;
};

template <class T>
T whole_number(std::string_view what, std::string_view text) {
  if (const std::optional<T> number = parse_number<T>(trimmed(text))) return *number;
  throw Failure("{}: {} is not a whole number from 0 to {}", what, client::in_quotes(text), ~T{0});
}

}  // namespace larder::ctl
