# The drivers are left out of `all`; the target bench/all builds them.
larder_add_subdirectories(bench)
