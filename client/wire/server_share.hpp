#pragma once

#include <limits>
#include <span>
#include <string>
#include <vector>

#include "client/wire/dialogue.hpp"
#include "client/wire/item_request.hpp"

namespace larder::client {

// One server's share of a call's requests, sent in one go. Neighbouring gets share a command.
class ServerShare final : public Dialogue {
 public:
  // Borrows all three. `results` matches `requests`, and starts out as misses.
  ServerShare(const std::string& server, std::span<const Request> requests,
              std::span<Result<Response>> results);

  // Takes on the request with this index.
  void add(size_t index);

  [[nodiscard]] bool has_late_dates() const { return has_late_dates_; }
  void cap_dates(int64_t last_date) { last_date_ = last_date; }

  [[nodiscard]] Traits traits() const override { return traits_; }
  void write(std::string& out) const override;
  void write_packets(std::string& out) const override;
  Step take(const Reply& reply) override;
  void fail(const Error& error, bool sent) override;

 private:
  // A position counts within indexes_.
  [[nodiscard]] const Request& request(size_t position) const {
    return requests_[indexes_[position]];
  }
  [[nodiscard]] Result<Response>& result(size_t position) const {
    return results_[indexes_[position]];
  }
  [[nodiscard]] size_t end_of_command(size_t first) const;
  [[nodiscard]] int64_t exptime(const Request& of) const;

  Step take_value(const Reply& reply);
  Step take_error(const Reply& reply);
  Step next_command();
  void fail_until(size_t end, const Error& error, bool sent);

  const std::string& server_;
  std::span<const Request> requests_;
  std::span<Result<Response>> results_;
  std::vector<size_t> indexes_;
  Traits traits_{.read_only = true, .noreply = true};
  bool has_late_dates_ = false;
  int64_t last_date_ = std::numeric_limits<int64_t>::max();

  // The command that is being answered covers [first_, end_); its next value is likely at cursor_.
  size_t first_ = 0;
  size_t end_ = 0;
  size_t cursor_ = 0;
};

}  // namespace larder::client
