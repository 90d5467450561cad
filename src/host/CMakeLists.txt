cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_LIBDIR BASE_DIRECTORY ${CMAKE_INSTALL_FULL_BINDIR}
           OUTPUT_VARIABLE bin_to_lib)

larder_add_library(host
  SOURCES batch.cpp running_engine.cpp loader.cpp room.cpp turns.cpp
  PUBLIC larder_base larder_headers engine_inherit engine_tier
  PRIVATE engine_flash engine_memory larder_classic ${CMAKE_DL_LIBS})
set_source_files_properties(loader.cpp PROPERTIES
  COMPILE_DEFINITIONS LARDER_INSTALLED_ENGINES="${bin_to_lib}/larder/engines")
