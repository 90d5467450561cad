# Built wherever the rocksdb engine is.
if(NOT TARGET engine_rocksdb)
  return()
endif()

larder_add_engine(extstore
  SOURCES entries.cpp extstore_engine.cpp page_store.cpp pages.cpp plan.cpp unsynced_files.cpp
  LINK disk_engine PkgConfig::ROCKSDB)
target_link_options(engine_extstore PRIVATE LINKER:-z,nodelete)
