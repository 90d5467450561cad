larder_add_engine(broken SOURCES broken_engine.c DIRECTORY test-engines)
