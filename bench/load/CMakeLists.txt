find_package(OpenSSL REQUIRED)
add_executable(bench_load connection.cpp loops.cpp main.cpp options.cpp protocols.cpp socket.cpp
                          workload.cpp)
target_link_libraries(bench_load PRIVATE OpenSSL::SSL)
set_target_properties(bench_load PROPERTIES OUTPUT_NAME load)
