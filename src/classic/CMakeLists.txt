# The adapters see include/, common/ and the kit, and nothing of the server.
add_library(larder_classic STATIC
  adapter.cpp
  config_parser.cpp
  cookies.cpp
  form_2008.cpp
  form_2010.cpp
  form_draft_02.cpp
  item_operations.cpp
  open.cpp
  operation.cpp
  other_operations.cpp
  packet.cpp
  server_api.cpp)
target_link_libraries(larder_classic PRIVATE engine_kit larder_common PkgConfig::XXHASH
                      ${CMAKE_DL_LIBS})
target_compile_definitions(larder_classic PRIVATE LARDER_VERSION="${PROJECT_VERSION}")
# In a unity build GCC takes each source for a header, and objects to lambdas in coroutine frames.
target_compile_options(larder_classic PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
target_link_options(larder_classic INTERFACE LINKER:--export-dynamic-symbol=notify_io_complete
                    LINKER:--export-dynamic-symbol=larder_classic_parse_config)

# Exported by the server itself, a name like parse_config would displace any engine's own function
# of that name. So these are in a library that is loaded only for an engine that lacks them.
larder_add_engine(classic_utilities SOURCES utilities.c DIRECTORY engines/classic)
set_target_properties(engine_classic_utilities PROPERTIES OUTPUT_NAME utilities)
add_dependencies(larder_classic engine_classic_utilities)
install(TARGETS engine_classic_utilities DESTINATION ${CMAKE_INSTALL_LIBDIR}/larder/engines/classic)
