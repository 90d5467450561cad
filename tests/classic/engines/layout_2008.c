#include "layout.h"

IS(NREAD_ADD, 1);
IS(NREAD_SET, 2);
IS(NREAD_REPLACE, 3);
IS(NREAD_APPEND, 4);
IS(NREAD_PREPEND, 5);
IS(NREAD_CAS, 6);

IS(ITEM_LINKED, 1);
IS(ITEM_DELETED, 2);
IS(ITEM_SLABBED, 4);

SIZE(item, 56);
AT(item, next, 0);
AT(item, prev, 8);
AT(item, h_next, 16);
AT(item, time, 24);
AT(item, exptime, 28);
AT(item, nbytes, 32);
AT(item, refcount, 36);
AT(item, nsuffix, 38);
AT(item, it_flags, 39);
AT(item, slabs_clsid, 40);
AT(item, nkey, 41);
AT(item, cas_id, 48);

SIZE(ENGINE_HANDLE, 120);
AT(ENGINE_HANDLE, interface_level, 0);
AT(ENGINE_HANDLE, get_info, 8);
AT(ENGINE_HANDLE, initialize, 16);
AT(ENGINE_HANDLE, destroy, 24);
AT(ENGINE_HANDLE, item_size_ok, 32);
AT(ENGINE_HANDLE, item_allocate, 40);
AT(ENGINE_HANDLE, item_delete, 48);
AT(ENGINE_HANDLE, item_release, 56);
AT(ENGINE_HANDLE, get, 64);
AT(ENGINE_HANDLE, get_not_deleted, 72);
AT(ENGINE_HANDLE, get_stats, 80);
AT(ENGINE_HANDLE, store, 88);
AT(ENGINE_HANDLE, arithmetic, 96);
AT(ENGINE_HANDLE, flush, 104);
AT(ENGINE_HANDLE, update_lru_time, 112);
