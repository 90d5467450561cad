// What the server offers to engines of 2010 and 1.6-beta. Thread-safe.
#pragma once

#include "outcome.hpp"
#include "timeline.hpp"

namespace larder::classic::server_api {

// Connects the API to a host for as long as it lives. An engine's threads may go on calling after
// that, and find a clock that stands still.
class Binding {
 public:
  Binding(const larder_host& host, const Timeline& timeline);
  Binding(const Binding&) = delete;
  Binding& operator=(const Binding&) = delete;
  ~Binding();
};

SERVER_HANDLE_V1* get();

// Runs the callbacks that the engine has registered.
void raise(ENGINE_EVENT_TYPE type, const void* event_data, const void* cookie);

}  // namespace larder::classic::server_api
