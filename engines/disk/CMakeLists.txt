add_subdirectory(common)
add_subdirectory(filesystem)
add_subdirectory(rocksdb)
