larder_add_engine(filesystem
  SOURCES catalog.cpp file_store.cpp filesystem_engine.cpp item_file.cpp watch.cpp
  LINK disk_engine)
