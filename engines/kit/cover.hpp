#pragma once

#include "larder/engine/base.hpp"

namespace larder::kit {

// An engine that covers another. It goes by that engine's name, and shares its operations,
// sessions, rooms and hints. The derived class quiesces and destroys it.
class Cover : public Engine {
 public:
  void* open_session(int socket) override {
    return covered_.open_session != nullptr ? covered_.open_session(&covered_, socket) : nullptr;
  }

  void close_session(void* session) override {
    if (covered_.close_session != nullptr) covered_.close_session(&covered_, session);
  }

 protected:
  Cover(const larder_host& host, larder_engine& covered,
        std::initializer_list<larder_op_kind> more_operations)
      : Engine(host, covered.name,
               covered.description != nullptr ? covered.description : covered.name,
               more_operations),
        covered_(covered) {
    operations |= covered.operations;
    if (LARDER_HAS(larder_engine, &covered, release_room) && covered.reserve_room != nullptr) {
      reserve_room = [](larder_engine* self, uint32_t bytes, larder_room** room) {
        return covered_by(self).reserve_room(&covered_by(self), bytes, room);
      };
      release_room = [](larder_engine* self, larder_room* room) {
        covered_by(self).release_room(&covered_by(self), room);
      };
    }
    if (LARDER_HAS(larder_engine, &covered, foresee) && covered.foresee != nullptr) {
      foresee = [](larder_engine* self, const larder_key* keys, size_t count) {
        covered_by(self).foresee(&covered_by(self), keys, count);
      };
    }
  }

  larder_engine& covered_;

 private:
  static larder_engine& covered_by(larder_engine* self) {
    return static_cast<Cover*>(self)->covered_;
  }
};

}  // namespace larder::kit
