#pragma once

#include <functional>
#include <string>

#include "larder/engine.h"

namespace larder::inherit {

// What --inherit and its companions say.
struct Settings {
  std::string from;  // the old servers, as a client's list; empty for none
  bool uses_tls = false;
  std::string tls_ca;
  std::string tls_certificate;
  std::string tls_key;
  std::string tls_name;
  std::string user;
  std::string password_file;

  // These tell this server from the others of its machine, from one run to the next.
  std::string listens_at;
  std::string engine;
};

// The memory engine is to start its CAS values at random from here to twice this, which still fits
// its shortest header. A CAS that a client has from the old server then matches none of them.
constexpr uint64_t kLeastFirstCas = uint64_t{1} << 36;
uint64_t first_cas();

// Reads the list and the files. Throws std::runtime_error with the cause.
void check(const Settings& settings);

// An engine that inherits into `own`, and takes it over; or `own` itself if there is no old server.
// `on_done` is called, from any thread, once batches no longer wait for one.
larder_engine* cover(const larder_host& host, larder_engine* own, const Settings& settings,
                     std::function<void()> on_done);

}  // namespace larder::inherit
