/* memcached's engine interface of October 2010, for `larder --engine-abi 2010`. With
 * LARDER_CLASSIC_1_6_BETA, which the headers in ../../1.6-beta define, it is that of 1.6.0-beta1.
 * The engine exports
 *
 *   ENGINE_ERROR_CODE create_instance(uint64_t interface, GET_SERVER_API get_server_api,
 *                                     ENGINE_HANDLE** handle);
 *
 * Several threads call the engine at once. */
#ifndef LARDER_CLASSIC_2010_ENGINE_H
#define LARDER_CLASSIC_2010_ENGINE_H

/* NOLINTBEGIN(modernize-*): this header is C. */
#include "config_parser.h"
#include "protocol_binary.h"
#include "server_api.h"
#include "types.h"
#include "visibility.h"

#ifdef __cplusplus
extern "C" {
#endif

#define ENGINE_INTERFACE_VERSION 1

typedef enum {
  ENGINE_FEATURE_CAS = 0,
  ENGINE_FEATURE_PERSISTENT_STORAGE = 1,
  ENGINE_FEATURE_SECONDARY_ENGINE = 2,
  ENGINE_FEATURE_ACCESS_CONTROL = 3,
  ENGINE_FEATURE_MULTI_TENANCY = 4,
  ENGINE_FEATURE_LRU = 5,
  ENGINE_FEATURE_VBUCKET = 6
} engine_feature_t;
#define LAST_REGISTERED_ENGINE_FEATURE ENGINE_FEATURE_VBUCKET

typedef struct {
  uint32_t feature;        /* an engine_feature_t, or any number with the top bit set */
  const char* description; /* may be NULL */
} feature_info;

typedef struct {
  const char* description;
  uint32_t num_features;
  feature_info features[1]; /* the others follow the struct */
} engine_info;

/* Both copy their arguments. */
typedef void (*ADD_STAT)(const char* name, uint16_t nname, const char* value, uint32_t nvalue,
                         const void* cookie);
typedef bool (*ADD_RESPONSE)(const void* key, uint16_t nkey, const void* extras, uint8_t nextras,
                             const void* body, uint32_t nbody, uint8_t datatype, uint16_t status,
                             uint64_t cas, const void* cookie);

/* Larder has no TAP. These are here so that an engine that has it compiles. */
#define TAP_CONNECT_FLAG_BACKFILL 0x01
#define TAP_CONNECT_FLAG_DUMP 0x02
#define TAP_CONNECT_FLAG_LIST_VBUCKETS 0x04
#define TAP_CONNECT_FLAG_TAKEOVER_VBUCKETS 0x08
#define TAP_FLAG_ACK 0x01
#define TAP_FLAG_NO_VALUE 0x02
typedef enum {
  TAP_MUTATION = 1,
  TAP_DELETION = 2,
  TAP_FLUSH = 3,
  TAP_OPAQUE = 4,
  TAP_VBUCKET_SET = 5,
  TAP_ACK = 6,
  TAP_DISCONNECT = 7,
  TAP_NOOP = 8,
  TAP_PAUSE = 9,
#ifdef LARDER_CLASSIC_1_6_BETA
  TAP_CHECKPOINT_START = 10,
  TAP_CHECKPOINT_END = 11,
#endif
} tap_event_t;
typedef tap_event_t (*TAP_ITERATOR)(ENGINE_HANDLE* handle, const void* cookie, item** it,
                                    void** specific, uint16_t* nspecific, uint8_t* ttl,
                                    uint16_t* flags, uint32_t* seqno, uint16_t* vbucket);

/* Any call that has a cookie and returns an ENGINE_ERROR_CODE may return ENGINE_EWOULDBLOCK. */
typedef struct engine_interface_v1 {
  struct engine_interface interface;
  const engine_info* (*get_info)(ENGINE_HANDLE* handle);
  /* `config` may be NULL. `destroy` follows even if this fails. */
  ENGINE_ERROR_CODE (*initialize)(ENGINE_HANDLE* handle, const char* config);
#ifdef LARDER_CLASSIC_1_6_BETA
  void (*destroy)(ENGINE_HANDLE* handle, bool force);
#else
  void (*destroy)(ENGINE_HANDLE* handle);
#endif
  /* In 2010, nbytes counts a CR LF and the server has converted exptime. In 1.6-beta there is no
   * CR LF, and the engine passes exptime through `realtime`. */
  ENGINE_ERROR_CODE (*allocate)(ENGINE_HANDLE* handle, const void* cookie, item** it,
                                const void* key, size_t nkey, size_t nbytes, int flags,
                                rel_time_t exptime);
  /* A nonzero `cas` is a condition. */
  ENGINE_ERROR_CODE (*remove)(ENGINE_HANDLE* handle, const void* cookie, const void* key,
                              size_t nkey, uint64_t cas, uint16_t vbucket);
  /* Called once for each item from `allocate` or `get`, whether or not it was stored. */
  void (*release)(ENGINE_HANDLE* handle, const void* cookie, item* it);
  /* The engine judges expiry. */
  ENGINE_ERROR_CODE (*get)(ENGINE_HANDLE* handle, const void* cookie, item** it, const void* key,
                           int nkey, uint16_t vbucket);
  /* The CAS to compare comes through item_set_cas. *cas takes the new one. */
  ENGINE_ERROR_CODE (*store)(ENGINE_HANDLE* handle, const void* cookie, item* it, uint64_t* cas,
                             ENGINE_STORE_OPERATION operation, uint16_t vbucket);
  /* May be NULL. ENGINE_EINVAL means that the value is not a number. */
  ENGINE_ERROR_CODE (*arithmetic)(ENGINE_HANDLE* handle, const void* cookie, const void* key,
                                  int nkey, bool increment, bool create, uint64_t delta,
                                  uint64_t initial, rel_time_t exptime, uint64_t* cas,
                                  uint64_t* result, uint16_t vbucket);
  /* `when` is 0 for now, or else goes through `realtime`. */
  ENGINE_ERROR_CODE (*flush)(ENGINE_HANDLE* handle, const void* cookie, time_t when);
  /* `group` is NULL for the general stats. An unknown group is ENGINE_KEY_ENOENT. */
  ENGINE_ERROR_CODE (*get_stats)(ENGINE_HANDLE* handle, const void* cookie, const char* group,
                                 int ngroup, ADD_STAT add_stat);
  void (*reset_stats)(ENGINE_HANDLE* handle, const void* cookie);
  /* These two are never called. */
  void* (*get_stats_struct)(ENGINE_HANDLE* handle, const void* cookie);
  ENGINE_ERROR_CODE (*aggregate_stats)(ENGINE_HANDLE* handle, const void* cookie,
                                       void (*add)(void* source, void* sum), void* sum);
  /* May be NULL. The body is right behind the header. ENGINE_ENOTSUP tells the client that the
   * command is unknown, and any other error closes its connection. */
  ENGINE_ERROR_CODE (*unknown_command)(ENGINE_HANDLE* handle, const void* cookie,
                                       protocol_binary_request_header* request,
                                       ADD_RESPONSE add_response);
  /* These two are never called. */
  ENGINE_ERROR_CODE (*tap_notify)(ENGINE_HANDLE* handle, const void* cookie, void* specific,
                                  uint16_t nspecific, uint8_t ttl, uint16_t tap_flags,
                                  tap_event_t event, uint32_t seqno, const void* key, size_t nkey,
                                  uint32_t flags, uint32_t exptime, uint64_t cas, const void* data,
                                  size_t ndata, uint16_t vbucket);
  TAP_ITERATOR (*get_tap_iterator)(ENGINE_HANDLE* handle, const void* cookie, const void* client,
                                   size_t nclient, uint32_t flags, const void* userdata,
                                   size_t nuserdata);
  void (*item_set_cas)(ENGINE_HANDLE* handle, const void* cookie, item* it, uint64_t cas);
  bool (*get_item_info)(ENGINE_HANDLE* handle, const void* cookie, const item* it, item_info* info);
  /* Never called. */
  size_t (*errinfo)(ENGINE_HANDLE* handle, const void* cookie, char* buffer, size_t capacity);
} ENGINE_HANDLE_V1;

typedef ENGINE_ERROR_CODE (*CREATE_INSTANCE)(uint64_t interface, GET_SERVER_API get_server_api,
                                             ENGINE_HANDLE** handle);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*) */

#endif
