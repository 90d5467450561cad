// Header-only C++ helpers over larder/engine.h, which states the rules.
//
//   class MyEngine : public larder::Engine {
//    public:
//     MyEngine(const larder_host& host, larder::Config&) : Engine(host, "mine", "...", {}) {}
//     larder_progress execute(larder::Batch batch) override { ... }
//   };
//   LARDER_EXPORT_ENGINE(MyEngine)
#pragma once

#include "larder/engine.h"                // IWYU pragma: export
#include "larder/engine/base.hpp"         // IWYU pragma: export
#include "larder/engine/batch.hpp"        // IWYU pragma: export
#include "larder/engine/config.hpp"       // IWYU pragma: export
#include "larder/engine/thread_pool.hpp"  // IWYU pragma: export
