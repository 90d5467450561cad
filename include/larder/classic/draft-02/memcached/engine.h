/* The interface of draft-norbye-engine-interface-02, for `larder --engine-abi draft-02`. The engine
 * exports
 *
 *   ENGINE_ERROR_CODE create_instance(uint64_t interface, ENGINE_HANDLE** handle);
 *
 * Several threads call the engine at once. The draft gives its constants no numbers; these are the
 * ones that memcached gave them in 2009. */
#ifndef LARDER_CLASSIC_DRAFT_02_ENGINE_H
#define LARDER_CLASSIC_DRAFT_02_ENGINE_H

/* NOLINTBEGIN(modernize-*): this header is C. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#include "../../2010/memcached/visibility.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Seconds since the server started. As an expiry, 0 is never. */
typedef uint32_t rel_time_t;

typedef enum ENGINE_ERROR_CODE {
  ENGINE_SUCCESS = 0,
  ENGINE_KEY_ENOENT = 1,
  ENGINE_KEY_EEXISTS = 2,
  ENGINE_ENOMEM = 3,
  ENGINE_NOT_STORED = 4,
  ENGINE_EINVAL = 5,
  ENGINE_ENOTSUP = 6,
  ENGINE_EWOULDBLOCK = 7,
  ENGINE_E2BIG = 8
} ENGINE_ERROR_CODE;

typedef enum operation {
  OPERATION_ADD = 1,
  OPERATION_SET = 2,
  OPERATION_REPLACE = 3,
  OPERATION_APPEND = 4,
  OPERATION_PREPEND = 5,
  OPERATION_CAS = 6
} ENGINE_STORE_OPERATION;

/* Bits of iflag. Its high byte is the engine's own. */
#define ITEM_WITH_CAS 1
#define ITEM_KEY_PTR 2
#define ITEM_DATA_PTR 4

/* After this struct come, in order:
 *   - a uint64_t CAS, under ITEM_WITH_CAS;
 *   - the key, with no terminator, or a pointer to it under ITEM_KEY_PTR;
 *   - between an inline key and a data pointer, 1 to sizeof(void*) bytes that align the pointer;
 *   - the data, or a pointer to it under ITEM_DATA_PTR. */
typedef struct {
  rel_time_t exptime;
  uint32_t nbytes; /* the data is the value and a CR LF */
  uint32_t flags;  /* in host order */
  uint16_t nkey;
  uint16_t iflag;
} item;

typedef struct engine_interface {
  uint64_t interface; /* 1 */
} ENGINE_HANDLE;

/* A call with a cookie, other than get_stats, may return ENGINE_EWOULDBLOCK. */
typedef struct engine_interface_v1 {
  struct engine_interface interface;
  const char* (*get_info)(ENGINE_HANDLE* handle);
  /* `config` is NULL without -e. */
  ENGINE_ERROR_CODE (*initialize)(ENGINE_HANDLE* handle, const char* config);
  void (*destroy)(ENGINE_HANDLE* handle);
  ENGINE_ERROR_CODE (*item_allocate)(ENGINE_HANDLE* handle, const void* cookie, item** it,
                                     const void* key, size_t nkey, size_t nbytes, int flags,
                                     rel_time_t exptime);
  /* `it` came from `get`, and item_release follows. */
  ENGINE_ERROR_CODE (*item_delete)(ENGINE_HANDLE* handle, const void* cookie, item* it);
  /* Called once for each item from item_allocate or `get`. */
  void (*item_release)(ENGINE_HANDLE* handle, item* it);
  ENGINE_ERROR_CODE (*get)(ENGINE_HANDLE* handle, const void* cookie, item** it, const void* key,
                           int nkey);
  /* Returns a buffer from malloc, which the server frees, or NULL for an unknown group. `append`
   * writes one entry at `at`: 24 bytes, the name and the value. An empty name ends the list. */
  char* (*get_stats)(ENGINE_HANDLE* handle, const char* group, int ngroup,
                     uint32_t (*append)(char* at, const char* name, uint16_t nname,
                                        const char* value, uint32_t nvalue, void* cookie),
                     const void* cookie, int* buffer_bytes);
  /* The item holds the CAS to compare when this is called, and the new one when it returns. */
  ENGINE_ERROR_CODE (*store)(ENGINE_HANDLE* handle, const void* cookie, item* it,
                             enum operation operation);
  /* A nonzero *cas is a condition. ENGINE_EINVAL means that the value is not a number. */
  ENGINE_ERROR_CODE (*arithmetic)(ENGINE_HANDLE* handle, const void* cookie, const void* key,
                                  int nkey, bool increment, bool create, uint64_t delta,
                                  uint64_t initial, rel_time_t exptime, uint64_t* cas,
                                  uint64_t* result);
  /* `when` is as in flush_all: 0, a delay in seconds, or a Unix time. */
  ENGINE_ERROR_CODE (*flush)(ENGINE_HANDLE* handle, const void* cookie, time_t when);
  /* Records a read of the item. It has nothing to do with expiry. */
  ENGINE_ERROR_CODE (*touch)(ENGINE_HANDLE* handle, const void* cookie, item* it, rel_time_t now);
} ENGINE_HANDLE_V1;

typedef ENGINE_ERROR_CODE (*CREATE_INSTANCE)(uint64_t interface, ENGINE_HANDLE** handle);

/* Exported by the server. Follows ENGINE_EWOULDBLOCK, from any thread. ENGINE_SUCCESS has the call
 * repeated; any other status becomes its result. */
MEMCACHED_PUBLIC_API void notify_io_complete(const void* cookie, ENGINE_ERROR_CODE status);

/* The rest is not in the draft. It finds the parts of an item. */

/* NULL without ITEM_WITH_CAS. */
static inline uint64_t* larder_draft_cas(item* it) {
  return it->iflag & ITEM_WITH_CAS ? (uint64_t*)(it + 1) : NULL;
}

/* Where the key is, or the pointer to it. */
static inline char* larder_draft_key_field(item* it) {
  return (char*)(it + 1) + (it->iflag & ITEM_WITH_CAS ? sizeof(uint64_t) : 0);
}

/* Where the data is, or the pointer to it. */
static inline char* larder_draft_data_field(item* it) {
  char* key_field = larder_draft_key_field(it);
  if (it->iflag & ITEM_KEY_PTR) return key_field + sizeof(void*);
  const size_t padding = it->iflag & ITEM_DATA_PTR ? sizeof(void*) - it->nkey % sizeof(void*) : 0;
  return key_field + it->nkey + padding;
}

static inline char* larder_draft_key(item* it) {
  char* field = larder_draft_key_field(it);
  return it->iflag & ITEM_KEY_PTR ? *(char**)field : field;
}

static inline char* larder_draft_data(item* it) {
  char* field = larder_draft_data_field(it);
  return it->iflag & ITEM_DATA_PTR ? *(char**)field : field;
}

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif
