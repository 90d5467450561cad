larder_add_unit_test(memory_engine_test THREADS
  SOURCES memory_engine_test.cpp arena_test.cpp compression_test.cpp policy_test.cpp
  LINK larder_host)
if(TARGET memory_engine_test)
  target_include_directories(memory_engine_test PRIVATE ${PROJECT_SOURCE_DIR}/engines)
endif()
if(LARDER_SANITIZE STREQUAL "thread")
  set_tests_properties(memory_engine_test PROPERTIES ENVIRONMENT GTEST_FILTER=*Threads*)
endif()
