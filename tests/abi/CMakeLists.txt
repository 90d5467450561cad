larder_add_unit_test(engine_helpers_test THREADS
  SOURCES config_test.cpp engine_test.cpp thread_pool_test.cpp)
