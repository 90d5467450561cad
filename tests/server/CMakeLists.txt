add_executable(larder-with-test-clock test_clock_main.cpp)
target_link_libraries(larder-with-test-clock PRIVATE larder_server)
set_target_properties(larder-with-test-clock PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

larder_add_unit_test(numbers_test SOURCES numbers_test.cpp LINK larder_base)
