#pragma once

#include "larder/classic/1.6-beta/memcached/config_parser.h"

// The parse_config of that header, under a name that no engine has for a function of its own.
extern "C" MEMCACHED_PUBLIC_API int larder_classic_parse_config(const char* text,
                                                                config_item items[],
                                                                FILE* messages);
