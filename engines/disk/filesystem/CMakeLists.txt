larder_add_engine(filesystem
  SOURCES file_store.cpp filesystem_engine.cpp item_file.cpp watch.cpp
  LINK disk_engine)
