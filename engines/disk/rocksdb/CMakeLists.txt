# ThreadSanitizer cannot see the synchronisation inside a RocksDB that was built without it.
if(LARDER_SANITIZE STREQUAL "thread" OR LARDER_FUZZ)
  return()
endif()

find_library(ROCKSDB_LIBRARY rocksdb REQUIRED)
larder_add_engine(rocksdb
  SOURCES database.cpp item_cache.cpp options.cpp reading.cpp rocks_engine.cpp rocks_store.cpp
  LINK disk_engine ${ROCKSDB_LIBRARY})
# RocksDB's threads live until the process ends, so its code must stay mapped.
target_link_options(engine_rocksdb PRIVATE LINKER:-z,nodelete)
