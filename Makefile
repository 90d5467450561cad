# A thin front for CMakePresets.json. Every target installs the Debian packages that it lacks.

# Debian's own interpreter: it is the one that sees the packaged clients.
PYTHON ?= /usr/bin/python3
MEMCACHED ?= memcached
PREFIX ?= /usr/local
JOBS ?= $(shell nproc)
# For example -DLARDER_ROCKSDB=OFF.
CMAKE_FLAGS ?=

.PHONY: all run install package test lint format bench clean
.NOTPARALLEL:

all:
	@scripts/install-packages build
	cmake --preset release --log-level=WARNING $(CMAKE_FLAGS)
	cmake --build build/release -j $(JOBS)

run: all
	exec build/release/larder $(ARGS)

install: all
	umask 022 && cmake --install build/release --prefix "$(PREFIX)"

package: all
	@scripts/install-packages package
	rm -rf build/packages
	umask 022 && cpack --config build/release/CPackConfig.cmake -B build/packages

test:
	@scripts/install-packages build package test
	for preset in release asan tsan fuzz; do \
	  cmake --preset $$preset -DLARDER_TESTS=ON --log-level=WARNING || exit; done
	for preset in release asan tsan; do cmake --build build/$$preset -j $(JOBS) || exit; done
	cmake --build build/fuzz -j $(JOBS) --target fuzzers
	for preset in asan tsan; do \
	  ctest --test-dir build/$$preset -j $(JOBS) --output-on-failure --no-tests=error || exit; done
	$(PYTHON) -m pytest -n $(JOBS) --memcached $(MEMCACHED)

lint:
	@scripts/install-packages build test lint
	cmake --preset asan --log-level=WARNING
	scripts/lint $(FILES)

format:
	@scripts/install-packages lint
	git ls-files '*.c' '*.h' '*.cpp' '*.hpp' | xargs clang-format-19 -i

bench: all
	@scripts/install-packages test
	cmake --build build/release -j $(JOBS) --target bench/all
	$(PYTHON) -m bench --memcached $(MEMCACHED) $(ARGS)

clean:
	rm -rf build
