larder_add_unit_test(reach_test SOURCES reach_test.cpp LINK larder_http)
