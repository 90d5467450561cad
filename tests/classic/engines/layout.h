/* The layout files pin what old binaries were compiled with, on LP64. A change fails the build. */
#pragma once

#include <memcached/engine.h>
#include <stddef.h>

#define SIZE(type, bytes) _Static_assert(sizeof(type) == (bytes), #type)
#define AT(type, member, offset) _Static_assert(offsetof(type, member) == (offset), #member)
#define IS(constant, value) _Static_assert((constant) == (value), #constant)

SIZE(ENGINE_ERROR_CODE, 4);
SIZE(rel_time_t, 4);
IS(ENGINE_SUCCESS, 0);
IS(ENGINE_KEY_ENOENT, 1);
IS(ENGINE_KEY_EEXISTS, 2);
IS(ENGINE_ENOMEM, 3);
IS(ENGINE_NOT_STORED, 4);
IS(ENGINE_EINVAL, 5);
IS(ENGINE_ENOTSUP, 6);
