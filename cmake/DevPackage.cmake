# The `dev` component: public headers, the client library, and their CMake and pkg-config files.

include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/Larder)
set_target_properties(larder_client PROPERTIES EXPORT_NAME client)
set_target_properties(larder_headers PROPERTIES EXPORT_NAME engine)

install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/larder TYPE INCLUDE COMPONENT dev)
install(TARGETS larder_headers EXPORT LarderEngine INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(TARGETS larder_client EXPORT LarderClient ARCHIVE COMPONENT dev)
foreach(export LarderEngine LarderClient)
  install(EXPORT ${export} NAMESPACE Larder:: DESTINATION ${package_dir} COMPONENT dev)
endforeach()

write_basic_package_version_file(LarderConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_LIST_DIR}/LarderConfig.cmake
              ${CMAKE_CURRENT_BINARY_DIR}/LarderConfigVersion.cmake
        DESTINATION ${package_dir} COMPONENT dev)

# Paths start from the .pc file itself, so `cmake --install --prefix` can put the tree anywhere.
file(RELATIVE_PATH pc_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
     ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(${CMAKE_CURRENT_LIST_DIR}/larder-client.pc.in larder-client.pc @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/larder-client.pc
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig COMPONENT dev)
