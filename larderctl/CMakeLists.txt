add_executable(larderctl arguments.cpp catalog.cpp completion.cpp dump_file.cpp exporter.cpp file.cpp
               format.cpp help.cpp importer.cpp inspect.cpp item_commands.cpp key_commands.cpp
               key_spool.cpp main.cpp ping.cpp pool.cpp progress.cpp server_commands.cpp takeover.cpp top.cpp
               transfer_commands.cpp usage.cpp watch.cpp)
target_sources(larderctl PRIVATE answers.cpp clients.cpp misses.cpp sizing.cpp slow.cpp)
target_link_libraries(larderctl PRIVATE larder_client larder_usage fmt::fmt PkgConfig::XXHASH)
set_target_properties(larderctl PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
target_compile_definitions(larderctl PRIVATE LARDER_VERSION="${PROJECT_VERSION}")
if(LARDER_SANITIZE STREQUAL "thread")
  # It has one thread.
  set_target_properties(larderctl PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
