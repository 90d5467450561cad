if(NOT LARDER_UNIT_TESTS)
  return()
endif()

add_library(postgres_bad_disk MODULE bad_disk.c)
set_target_properties(postgres_bad_disk PROPERTIES PREFIX "" C_VISIBILITY_PRESET default)
# PostgreSQL loads it, and has no sanitizers.
target_compile_options(postgres_bad_disk PRIVATE -fno-sanitize=all)
target_link_options(postgres_bad_disk PRIVATE -fno-sanitize=all)
