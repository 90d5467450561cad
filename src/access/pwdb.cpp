#include "access/pwdb.hpp"

#include <utility>

#include "base/log.hpp"
#include "common/lines.hpp"

namespace larder::access {

std::string Pwdb::read_again() {
  const std::lock_guard lock(mutex_);
  const SmallFile file = read_small_file(path_);
  // A file that is root's alone can be read only before -u takes effect.
  const Digest digest = file.error == EACCES ? text_digest_ : digest_of({}, file.text);
  if (std::exchange(text_digest_, digest) != digest) users_ = Users(file.text);
  const std::string fault = file.error != 0 ? file.fault() : users_.fault();
  std::error_code unused;
  const auto written_at = std::filesystem::last_write_time(path_, unused);
  if (!fault.empty() && (fault != fault_ || written_at != written_at_)) {
    log::warning("MEMCACHED_SASL_PWDB {}: {}; going on with {} users", path_, fault, users_.size());
  }
  written_at_ = written_at;
  return fault_ = fault;
}

std::optional<Digest> Pwdb::check(std::string_view user, std::string_view password) {
  read_again();
  // Cyrus adds the host's name to a user who gave no realm. An entry need not have one, but must
  // not then open the way to the rights of a namesake who has.
  const std::string bare(user.substr(0, user.rfind('@')));
  const Digest with_realm = digest_of(user, password);
  const Digest without_realm = digest_of(bare, password);
  const std::lock_guard lock(mutex_);
  const bool is_namesake = users_.name(user) && user != bare + '@' + usual_realm();
  if (users_.accept(with_realm)) return with_realm;
  return users_.accept(without_realm) && !is_namesake ? std::optional(without_realm) : std::nullopt;
}

bool Pwdb::contains(const Digest& entry) const {
  const std::lock_guard lock(mutex_);
  return users_.contain(entry);
}

}  // namespace larder::access
