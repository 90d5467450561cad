larder_add_engine(minimal SOURCES minimal_engine.c DIRECTORY examples)
