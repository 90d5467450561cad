# Passes over the folders of a database engine that is switched off, and of its tests.
if(LARDER_ROCKSDB AND LARDER_POSTGRES)
  return()
endif()

function(add_subdirectory folder)
  cmake_path(GET folder FILENAME name)
  if(NOT (name STREQUAL "rocksdb" AND NOT LARDER_ROCKSDB) AND
     NOT (name STREQUAL "postgres" AND NOT LARDER_POSTGRES))
    _add_subdirectory(${ARGV})
  endif()
endfunction()
