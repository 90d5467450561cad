larder_add_library(protocol
  SOURCES binary_parser.cpp binary_writer.cpp meta_parser.cpp meta_writer.cpp parser.cpp plain_text.cpp
          text_parser.cpp writer.cpp
  PUBLIC larder_base larder_headers)
