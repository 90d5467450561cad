# ThreadSanitizer cannot see the synchronisation inside a RocksDB that was built without it.
if(LARDER_SANITIZE STREQUAL "thread" OR LARDER_FUZZ)
  return()
endif()

larder_add_engine(rocksdb
  SOURCES audit.cpp backup.cpp database.cpp folder.cpp listing.cpp options.cpp purge.cpp
          reading.cpp receipt.cpp recovery.cpp reserve.cpp rocks_engine.cpp rocks_store.cpp
          salvage.cpp tables.cpp
  LINK disk_engine PkgConfig::ROCKSDB)
# RocksDB's threads live until the process ends, so its code must stay mapped.
target_link_options(engine_rocksdb PRIVATE LINKER:-z,nodelete)
