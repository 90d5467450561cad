# bench/ is left out of `all`, and these tests run two of its programs.
if(NOT LARDER_SANITIZE)
  add_custom_target(bench_test_programs ALL)
  add_dependencies(bench_test_programs bench_bare bench_load)
endif()
