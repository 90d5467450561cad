/* The storage behind the test engines. Thread-safe. Its results are ENGINE_ERROR_CODEs. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { TABLE_MAX_VALUE_BYTES = 2 << 20 };

/* Made of one allocation, for `free`. */
struct entry {
  struct entry* next;
  uint64_t cas;
  uint32_t flags;
  uint32_t exptime;
  size_t nkey;
  size_t nbytes;
  char* key;
  char* data;
};

/* `ending` follows each value. Without a `clock`, nothing expires. */
void table_open(const char* ending, uint32_t (*clock)(void));
void table_close(void);

struct entry* entry_new(const void* key, size_t nkey, size_t nbytes, uint32_t flags,
                        uint32_t exptime);

/* These two return a copy, or NULL. */
struct entry* table_get(const void* key, size_t nkey);
struct entry* table_touch(const void* key, size_t nkey, uint32_t exptime);

/* Stores a copy. The operations are numbered as in every classic interface. */
int table_store(const struct entry* given, int operation, uint64_t* cas);
/* In these two, a CAS of 0 matches any. */
int table_remove(const void* key, size_t nkey, uint64_t cas);
int table_count(const void* key, size_t nkey, bool increment, uint64_t delta, uint64_t* cas,
                uint64_t* number);
/* At a time of the clock, or now for 0. */
void table_flush(uint32_t at);
size_t table_size(void);
