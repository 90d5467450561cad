# The example engine, under another name, holds the fault engine's items.
set(example ${PROJECT_SOURCE_DIR}/examples/minimal_engine.c)
set_source_files_properties(${example} PROPERTIES
  COMPILE_DEFINITIONS larder_create_engine=create_example_engine)

larder_add_engine(fault SOURCES fault_engine.cpp ${example} DIRECTORY test-engines)
larder_add_engine(without_entry_point SOURCES ${example} DIRECTORY test-engines)
