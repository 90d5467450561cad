# Passes over the folders of a database engine that is switched off, and of its tests.
if(LARDER_ROCKSDB AND LARDER_POSTGRES AND LARDER_VALKEY)
  return()
endif()

function(add_subdirectory folder)
  cmake_path(GET folder FILENAME name)
  string(TOUPPER LARDER_${name} switch)
  if(${switch} OR NOT name MATCHES "^(rocksdb|postgres|valkey)$")
    _add_subdirectory(${ARGV})
  endif()
endfunction()
