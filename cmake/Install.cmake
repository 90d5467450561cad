# What `cmake --install` puts in place, besides the headers and libraries of DevPackage.cmake.

set(packaging ${PROJECT_SOURCE_DIR}/packaging)
set(engine_dir ${CMAKE_INSTALL_LIBDIR}/larder/engines)
set(doc_dir ${CMAKE_INSTALL_DATAROOTDIR}/doc)

# A program, and its manual page, whose lists of flags and commands come from its own -h.
function(larder_install_program program)
  install(TARGETS ${program})
  if(CMAKE_CROSSCOMPILING AND NOT CMAKE_CROSSCOMPILING_EMULATOR)
    return()
  endif()
  set(page ${PROJECT_BINARY_DIR}/man/${program}.1.gz)
  add_custom_command(OUTPUT ${page}
    COMMAND ${packaging}/man/render ${packaging}/man/${program}.1.in ${PROJECT_VERSION} ${page}
            ${CMAKE_CROSSCOMPILING_EMULATOR} $<TARGET_FILE:${program}>
    DEPENDS ${program} ${packaging}/man/render ${packaging}/man/${program}.1.in
    VERBATIM)
  add_custom_target(man_${program} ALL DEPENDS ${page})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
endfunction()

larder_install_program(larder)
larder_install_program(larderctl)

# Debian's zsh looks in one folder under /usr, and in another under any other prefix.
if(NOT CMAKE_CROSSCOMPILING OR CMAKE_CROSSCOMPILING_EMULATOR)
  foreach(shell bash zsh)
    set(${shell}_script ${PROJECT_BINARY_DIR}/man/larderctl.${shell})
    add_custom_command(OUTPUT ${${shell}_script}
      COMMAND larderctl completion ${shell} > ${${shell}_script}
      DEPENDS larderctl)
  endforeach()
  add_custom_target(completions ALL DEPENDS ${bash_script} ${zsh_script})
  install(FILES ${bash_script} DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/bash-completion/completions
          RENAME larderctl)
  install(CODE [[
    set(zsh_folder site-functions)
    if(CMAKE_INSTALL_PREFIX STREQUAL "/usr")
      set(zsh_folder vendor-completions)
    endif()]])
  install(FILES ${zsh_script} DESTINATION "${CMAKE_INSTALL_DATAROOTDIR}/zsh/\${zsh_folder}"
          RENAME _larderctl)
endif()

install(TARGETS engine_filesystem DESTINATION ${engine_dir})
foreach(engine rocksdb postgres valkey)
  if(TARGET engine_${engine})
    install(TARGETS engine_${engine} DESTINATION ${engine_dir} COMPONENT ${engine})
    list(APPEND engine_components ${engine})
  endif()
endforeach()

# systemd looks in lib/, whatever the library folder is called.
install(FILES ${packaging}/systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME larder.conf)
install(FILES ${packaging}/systemd/larder.socket DESTINATION lib/systemd/system)
configure_file(${CMAKE_CURRENT_LIST_DIR}/InstallService.cmake.in InstallService.cmake @ONLY)
install(SCRIPT ${PROJECT_BINARY_DIR}/InstallService.cmake)

# The manual, and all that it links to, laid out as in the source tree.
install(FILES ${PROJECT_SOURCE_DIR}/README.md ${PROJECT_SOURCE_DIR}/CHANGELOG.md
              ${PROJECT_SOURCE_DIR}/CONTRIBUTING.md ${PROJECT_SOURCE_DIR}/LICENSE
        DESTINATION ${doc_dir}/larder)
install(FILES ${PROJECT_SOURCE_DIR}/include/larder/engine.h
              ${PROJECT_SOURCE_DIR}/include/larder/settings.h
        DESTINATION ${doc_dir}/larder/include/larder)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs ${PROJECT_SOURCE_DIR}/examples
        DESTINATION ${doc_dir}/larder PATTERN CMakeLists.txt EXCLUDE)
install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${doc_dir}/larder RENAME copyright)
foreach(component ${engine_components} dev)
  install(FILES ${PROJECT_SOURCE_DIR}/LICENSE DESTINATION ${doc_dir}/larder-${component}
          RENAME copyright COMPONENT ${component})
endforeach()
