#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "access/authority.hpp"

namespace larder::access {

// What a file of user:password lines says. It keeps only digests.
class Users {
 public:
  Users() = default;
  // Leaves out the lines that have a mistake.
  explicit Users(std::string_view text);

  // The first mistake, with its line; empty if there is none.
  const std::string& fault() const { return fault_; }
  size_t size() const { return entries_.size(); }

  // These two take the same time whichever entry matches, and whether any does.
  bool accept(const Digest& login) const { return has(&Entry::login, login); }
  bool name(std::string_view user) const { return has(&Entry::name, digest_of(user, {})); }
  // As `accept`, but quick, for a digest that no client is choosing.
  bool contain(const Digest& login) const;

  // Drops the logins that a faulty later edition of the file is sure not to have.
  void drop_absent_from(const Users& later);

 private:
  struct Entry {
    Digest login;
    Digest name;
  };

  bool has(Digest Entry::* member, const Digest& offered) const;

  std::vector<Entry> entries_;      // sorted by login
  std::vector<Digest> misspelt_;    // the names that start the lines with a mistake, sorted
  bool looks_like_logins_ = false;  // some line is text, and has a colon
  std::string fault_;
};

}  // namespace larder::access
