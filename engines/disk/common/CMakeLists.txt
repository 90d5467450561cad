# What the filesystem and rocksdb engines share. store.hpp is the place to start reading.
find_package(PkgConfig REQUIRED)
pkg_check_modules(DISK_XXHASH REQUIRED IMPORTED_TARGET GLOBAL libxxhash)

add_library(disk_engine STATIC
  calendar.cpp disk_engine.cpp eviction.cpp fault.cpp files.cpp janitor.cpp ledger.cpp
  list_file.cpp note.cpp queries.cpp record.cpp settings.cpp survey.cpp syncer.cpp transaction.cpp
  writer.cpp)
target_link_libraries(disk_engine PUBLIC engine_kit larder_common PkgConfig::DISK_XXHASH)

if(LARDER_XXH_DISPATCH)
  target_compile_definitions(disk_engine PUBLIC LARDER_XXH_DISPATCH)
endif()
