# One .deb for each install component. dpkg-shlibdeps adds the libraries that each one links.

set(CPACK_GENERATOR DEB)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_PACKAGE_CONTACT "The Larder authors" CACHE STRING "Maintainer field of the packages")
set(CPACK_STRIP_FILES ON)
# Staging by DESTDIR lets the unit see its real prefix, and the settings go to /etc.
set(CPACK_SET_DESTDIR ON)
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION database)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)

function(larder_add_package component)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "NAME;DEPENDS;DESCRIPTION" "")
  string(TOUPPER ${component} component)
  set(CPACK_DEBIAN_${component}_PACKAGE_NAME ${arg_NAME} PARENT_SCOPE)
  set(CPACK_DEBIAN_${component}_PACKAGE_DEPENDS ${arg_DEPENDS} PARENT_SCOPE)
  set(CPACK_DEBIAN_${component}_DESCRIPTION ${arg_DESCRIPTION} PARENT_SCOPE)
endfunction()

larder_add_package(server NAME larder
  DEPENDS "procps, systemd-standalone-sysusers | systemd-sysusers"
  DESCRIPTION "The server with its memory, flash and filesystem engines, and larderctl.")
larder_add_package(rocksdb NAME larder-rocksdb
  DEPENDS "larder (= ${PROJECT_VERSION})"
  DESCRIPTION "The engine that keeps items in RocksDB, for data larger than memory.")
larder_add_package(postgres NAME larder-postgres
  DEPENDS "larder (= ${PROJECT_VERSION})"
  DESCRIPTION "The engine that keeps items in a PostgreSQL table.")
larder_add_package(valkey NAME larder-valkey
  DEPENDS "larder (= ${PROJECT_VERSION})"
  DESCRIPTION "The engine that keeps items in Valkey or Redis, alone or as a cluster.")
larder_add_package(dev NAME larder-dev
  DEPENDS "libssl-dev"
  DESCRIPTION "The C++ client library, and the headers for writing an engine.")

set(CPACK_DEBIAN_SERVER_PACKAGE_SUGGESTS "larder-rocksdb, larder-postgres, larder-valkey")
set(CPACK_DEBIAN_DEV_PACKAGE_SECTION libdevel)
foreach(file conffiles postinst prerm postrm)
  list(APPEND CPACK_DEBIAN_SERVER_PACKAGE_CONTROL_EXTRA ${PROJECT_SOURCE_DIR}/packaging/debian/${file})
endforeach()

# These are compiled into the server, and their licences ask that a notice goes with it.
foreach(library lz4 xxhash zstd)
  install(FILES ${CMAKE_SYSROOT}/usr/share/doc/lib${library}-dev/copyright
          DESTINATION ${CMAKE_INSTALL_DATAROOTDIR}/doc/larder RENAME copyright.${library} OPTIONAL)
endforeach()

include(CPack)
