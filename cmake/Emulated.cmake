# The target emulated_programs: the unit tests, and the servers, each with a script in
# <build>/emulated that runs it under the emulator.

list(JOIN CMAKE_CROSSCOMPILING_EMULATOR "' '" emulator)
foreach(program larder larder-with-test-clock)
  file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/emulated/${program}
       CONTENT "#!/bin/sh\nexec '${emulator}' '$<TARGET_FILE:${program}>' \"$@\"\n"
       FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE)
endforeach()

get_property(unit_tests GLOBAL PROPERTY LARDER_UNIT_TEST_TARGETS)
add_custom_target(emulated_programs)
add_dependencies(emulated_programs larder larder-with-test-clock client_tests ${unit_tests})
