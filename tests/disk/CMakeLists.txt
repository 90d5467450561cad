if(LARDER_UNIT_TESTS)
  larder_add_unit_test(pace_test SOURCES pace_test.cpp LINK engine_kit)
endif()

add_library(disk_faults MODULE faults.c)
set_target_properties(disk_faults PROPERTIES PREFIX "" C_VISIBILITY_PRESET default)
# It is loaded ahead of the sanitizers, and so must not need them.
target_compile_options(disk_faults PRIVATE -fno-sanitize=all -Wno-pedantic)
target_link_options(disk_faults PRIVATE -fno-sanitize=all)
