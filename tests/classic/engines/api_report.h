/* Calls the server API for a test, and reports what came back. */
#pragma once

#include <memcached/engine.h>

#include "script.h"

void api_watch_events(const SERVER_HANDLE_V1* offered, ENGINE_HANDLE* engine);
/* Aborts unless ON_SWITCH_CONN has told this thread of the cookie. */
void api_check_thread(const void* cookie);
/* Serves the stats groups "api", "config TEXT", "number TEXT", "log", "evict", "shutdown",
 * "cookie" and "reserve". False for any other. */
bool api_report(const char* group, const void* cookie, stat_sink sink, void* context);
