larder_add_engine(puppet SOURCES puppet_engine.cpp DIRECTORY test-engines LINK engine_memory)
target_include_directories(engine_puppet PRIVATE ${PROJECT_SOURCE_DIR}/tests)
