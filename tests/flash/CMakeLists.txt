larder_add_unit_test(flash_engine_test THREADS SOURCES flash_engine_test.cpp LINK engine_flash)
if(LARDER_SANITIZE STREQUAL "thread")
  set_tests_properties(flash_engine_test PROPERTIES ENVIRONMENT GTEST_FILTER=*Threads*)
endif()
