/* memcached's engine interface of May 2008, for `larder --engine-abi 2008`. The engine exports
 *
 *   ENGINE_HANDLE* create_instance(int version, ENGINE_ERROR_CODE* error);
 *
 * It gets version 1, and returns NULL on failure. Several threads call the engine at once. */
#ifndef LARDER_CLASSIC_2008_ENGINE_H
#define LARDER_CLASSIC_2008_ENGINE_H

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

typedef enum {
  ENGINE_SUCCESS = 0,
  ENGINE_KEY_ENOENT = 1,
  ENGINE_KEY_EEXISTS = 2,
  ENGINE_ENOMEM = 3,
  ENGINE_NOT_STORED = 4,
  ENGINE_EINVAL = 5,
  ENGINE_ENOTSUP = 6
} ENGINE_ERROR_CODE;

enum operation {
  NREAD_ADD = 1,
  NREAD_SET = 2,
  NREAD_REPLACE = 3,
  NREAD_APPEND = 4,
  NREAD_PREPEND = 5,
  NREAD_CAS = 6
};

/* After this struct come the key, a NUL, the suffix " <flags> <value length>\r\n", and the value
 * with a CR LF. The server reads exptime, nbytes, nsuffix, nkey and cas_id. The other fields are
 * the engine's own. */
typedef struct _stritem {
  struct _stritem* next;
  struct _stritem* prev;
  struct _stritem* h_next;
  rel_time_t time;
  rel_time_t exptime;
  int nbytes; /* with the CR LF */
  unsigned short refcount;
  uint8_t nsuffix;
  uint8_t it_flags;
  uint8_t slabs_clsid;
  uint8_t nkey;
  uint64_t cas_id; /* the CAS to compare when `store` is called, and the new one when it returns */
} item;

/* Bits of it_flags. */
#define ITEM_LINKED 1
#define ITEM_DELETED 2
#define ITEM_SLABBED 4

#define ITEM_key(it) ((char*)((it) + 1))
#define ITEM_suffix(it) (ITEM_key(it) + (it)->nkey + 1)
#define ITEM_data(it) (ITEM_suffix(it) + (it)->nsuffix)
#define ITEM_ntotal(it) (sizeof(item) + (it)->nkey + 1 + (it)->nsuffix + (it)->nbytes)

typedef struct engine_handle ENGINE_HANDLE;
struct engine_handle {
  uint32_t interface_level; /* 1 */
  const char* (*get_info)(ENGINE_HANDLE* handle);
  /* `config` is NULL without -e. */
  ENGINE_ERROR_CODE (*initialize)(ENGINE_HANDLE* handle, const char* config);
  void (*destroy)(ENGINE_HANDLE* handle);
  /* Asked after item_allocate has failed, to tell "too large" from "out of memory". */
  bool (*item_size_ok)(ENGINE_HANDLE* handle, size_t nkey, int flags, size_t nbytes);
  item* (*item_allocate)(ENGINE_HANDLE* handle, const void* key, size_t nkey, int flags,
                         rel_time_t exptime, int nbytes);
  /* Takes over the reference that `get` gave: no item_release follows. `when` is always 0. */
  ENGINE_ERROR_CODE (*item_delete)(ENGINE_HANDLE* handle, item* it, rel_time_t when);
  void (*item_release)(ENGINE_HANDLE* handle, item* it);
  item* (*get)(ENGINE_HANDLE* handle, const void* key, int nkey);
  /* Never called. */
  item* (*get_not_deleted)(ENGINE_HANDLE* handle, const void* key, int nkey, bool* delete_locked);
  /* Lines of "STAT <name> <value>\r\n" from malloc, or NULL for an unknown group. */
  char* (*get_stats)(ENGINE_HANDLE* handle, const char* group);
  /* Despite its type: 1 for stored, 2 for a CAS that differs, 3 for a CAS without an item, and
   * anything else for not stored. */
  ENGINE_ERROR_CODE (*store)(ENGINE_HANDLE* handle, item* it, enum operation operation);
  /* A nonzero *cas is a condition. ENGINE_EINVAL means that the value is not a number. */
  ENGINE_ERROR_CODE (*arithmetic)(ENGINE_HANDLE* handle, const void* key, int nkey, bool increment,
                                  bool create, uint64_t delta, uint64_t initial, rel_time_t exptime,
                                  uint64_t* cas, uint64_t* result);
  /* `when` is as in flush_all: 0, a delay in seconds, or a Unix time. */
  void (*flush)(ENGINE_HANDLE* handle, time_t when);
  void (*update_lru_time)(ENGINE_HANDLE* handle, item* it, rel_time_t now);
};

typedef ENGINE_HANDLE* (*CREATE_INSTANCE)(int version, ENGINE_ERROR_CODE* error);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif
