# Only `make bench` needs libmemcached, so its absence must not stop a plain build.
find_library(MEMCACHED_LIBRARY memcached)
if(MEMCACHED_LIBRARY)
  add_executable(bench_client_load client_load.cpp)
  target_link_libraries(bench_client_load PRIVATE larder_client ${MEMCACHED_LIBRARY})
  set_target_properties(bench_client_load PROPERTIES OUTPUT_NAME client_load)
endif()
