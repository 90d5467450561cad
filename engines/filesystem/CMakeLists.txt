larder_add_engine(filesystem
  SOURCES engine.cpp file_store.cpp item_file.cpp
  LINK disk_engine)
