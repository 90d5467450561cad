# zstd's archive, which the memory engine names, cannot go into a shared object.
larder_add_engine(puppet SOURCES puppet_engine.cpp DIRECTORY test-engines LINK engine_memory zstd)
target_include_directories(engine_puppet PRIVATE ${PROJECT_SOURCE_DIR}/tests)
