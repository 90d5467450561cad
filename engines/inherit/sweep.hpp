#pragma once

#include "inherit/listing.hpp"
#include "inherit/mover.hpp"
#include "inherit/room.hpp"
#include "inherit/share.hpp"
#include "inherit/spool.hpp"

namespace larder::inherit {

// One pass over an old server, which moves the keys that no client has asked for.
class Sweep {
 public:
  Sweep(Shared& shared, OldPool& pool, OwnEngine& own, Mover& mover, OldServer& server,
        const Share& share)
      : shared_(shared),
        pool_(pool),
        mover_(mover),
        server_(server),
        share_(share),
        headroom_(shared, own) {}

  Task run();
  // Afterwards: empty if the server holds none of the share any more.
  const std::string& failure() const { return listing_.failure; }
  // Whether the listing may have missed some, so that another pass must follow.
  bool is_in_doubt() const { return spool_.end() > 0 && !server_.connection.facts.lists_by_hash(); }

 private:
  struct Note {
    uint32_t value_bytes : 31;
    uint32_t is_stray : 1;
  };

  void note(std::string_view key, const larder_item& item);
  Task work();
  Task carry(const std::vector<Spool<Note>::Entry>& entries);

  Shared& shared_;
  OldPool& pool_;
  Mover& mover_;
  OldServer& server_;
  const Share& share_;
  Headroom headroom_;
  Listing listing_;
  Spool<Note> spool_;
  bool is_listed_ = false;
};

}  // namespace larder::inherit
