# For each server, a script in <build>/emulated that runs it under the emulator.

list(JOIN CMAKE_CROSSCOMPILING_EMULATOR "' '" emulator)
foreach(program larder larder-with-test-clock)
  file(GENERATE OUTPUT ${PROJECT_BINARY_DIR}/emulated/${program}
       CONTENT "#!/bin/sh\nexec '${emulator}' '$<TARGET_FILE:${program}>' \"$@\"\n"
       FILE_PERMISSIONS OWNER_READ OWNER_WRITE OWNER_EXECUTE)
endforeach()
