# What `cmake --install` puts in place, besides the headers and libraries of DevPackage.cmake.

set(packaging ${PROJECT_SOURCE_DIR}/packaging)
set(engine_dir ${CMAKE_INSTALL_LIBDIR}/larder/engines)
set(doc_dir ${CMAKE_INSTALL_DATAROOTDIR}/doc)

# A program, and its manual page, whose lists of flags and commands come from its own -h.
function(larder_install_program program)
  set(page ${PROJECT_BINARY_DIR}/man/${program}.1.gz)
  add_custom_command(OUTPUT ${page}
    COMMAND ${packaging}/man/render $<TARGET_FILE:${program}> ${packaging}/man/${program}.1.in
            ${PROJECT_VERSION} ${page}
    DEPENDS ${program} ${packaging}/man/render ${packaging}/man/${program}.1.in
    VERBATIM)
  add_custom_target(man_${program} ALL DEPENDS ${page})
  install(TARGETS ${program})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
endfunction()

larder_install_program(larder)
larder_install_program(larderctl)

install(TARGETS engine_filesystem DESTINATION ${engine_dir})
install(TARGETS engine_rocksdb engine_extstore DESTINATION ${engine_dir} COMPONENT rocksdb)
install(TARGETS engine_postgres DESTINATION ${engine_dir} COMPONENT postgres)

# systemd looks in lib/, whatever the library folder is called.
install(FILES ${packaging}/systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME larder.conf)
configure_file(${CMAKE_CURRENT_LIST_DIR}/InstallService.cmake.in InstallService.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/InstallService.cmake)

install(FILES ${PROJECT_SOURCE_DIR}/README.md DESTINATION ${doc_dir}/larder)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs ${PROJECT_SOURCE_DIR}/examples
        DESTINATION ${doc_dir}/larder PATTERN CMakeLists.txt EXCLUDE)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${doc_dir}/larder RENAME copyright)
foreach(component rocksdb postgres dev)
  install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${doc_dir}/larder-${component}
          RENAME copyright COMPONENT ${component})
endforeach()
