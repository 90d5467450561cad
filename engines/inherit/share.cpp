#include "inherit/share.hpp"

#include "client/wire/text.hpp"

namespace larder::inherit {

std::optional<Share> Share::parse(std::string_view text) {
  Share share;
  if (text == "all") return share;
  const auto place = parse_number<size_t>(client::take_until(text, ' '));
  const auto pool = client::parse_servers(text);
  if (!place || !pool || *place >= pool->size()) return std::nullopt;
  share.ring_.emplace(*pool);
  share.place_ = *place;
  for (const client::Endpoint& server : *pool) share.names_.push_back(server.name());
  return share;
}

Share::Fate Share::fate_of(std::string_view key, const OldServer& found_on,
                           OldPool& old_pool) const {
  const size_t place = ring_ ? ring_->locate(key) : place_;
  if (place == place_) return &old_pool.holder_of(key) == &found_on ? Fate::kMoves : Fate::kStray;
  // With weights, a new server also shifts some keys between those that stay.
  const std::string& home = names_[place];
  const bool has_shifted = home != found_on.name &&
                           std::ranges::find(old_pool, home, &OldServer::name) != old_pool.end();
  return has_shifted ? Fate::kStray : Fate::kStays;
}

}  // namespace larder::inherit
