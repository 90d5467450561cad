# A thin front for CMakePresets.json. Every target installs the Debian packages that it lacks.

# Debian's own interpreter: it is the one that sees the packaged clients.
PYTHON ?= /usr/bin/python3
MEMCACHED ?= memcached
PREFIX ?= /usr/local
JOBS ?= $(shell nproc)
# Tests spend much of their time waiting for servers.
TEST_JOBS ?= $(shell echo $$(($(JOBS) * 2)))
# For example -DLARDER_ROCKSDB=OFF.
CMAKE_FLAGS ?=
BUILDER ?= $(if $(shell command -v docker),docker,podman)
IMAGE ?= larder
# For example --build-arg BASE=debian:trixie-slim.
IMAGE_FLAGS ?=

.PHONY: all run install package image test test-debian-13 test-image test-arm64 test-clang \
        lint format bench clean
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

# Podman's own format has no place for a health check.
image:
	BUILDAH_FORMAT=docker $(BUILDER) build $(IMAGE_FLAGS) -t $(IMAGE) .

test:
	@scripts/install-packages build package test
	printf 'tree-%s\n' asan release tsan fuzz | xargs -n 1 -P 2 $(MAKE) --no-print-directory
	$(PYTHON) -m pytest -n $(TEST_JOBS) --memcached $(MEMCACHED)

# `test` builds two at a time, so that no core idles while one is configured or links.
tree-%:
	cmake --preset $* -DLARDER_TESTS=ON --log-level=WARNING
	cmake --build build/$* -j $(JOBS) --target $(if $(filter fuzz,$*),fuzzers,all)

# As root.
test-debian-13:
	@scripts/install-packages debian-13
	scripts/in-debian-13 make test JOBS=$(JOBS)

# As root. The base is made from Debian's packages, so no image registry is needed.
test-image:
	@scripts/install-packages image
	scripts/make-base-image larder-test-base
	$(MAKE) image BUILDER=podman IMAGE=larder-test \
	  IMAGE_FLAGS="--isolation chroot --build-arg BASE=larder-test-base $(IMAGE_FLAGS)"
	unshare --net $(PYTHON) -m pytest tests/image/check_image.py

test-arm64:
	@scripts/install-packages build test arm64
	scripts/make-arm64-root build/arm64/root
	cmake --preset arm64 --log-level=WARNING $(CMAKE_FLAGS)
	cmake --build build/arm64 -j $(JOBS)
	ctest --test-dir build/arm64 -j $(JOBS) --output-on-failure --no-tests=error
	LARDER_TEST_BUILD=arm64/emulated $(PYTHON) -m pytest -n $(JOBS) --memcached $(MEMCACHED) \
	  tests/protocol

test-clang:
	@scripts/install-packages build test
	cmake --preset clang --log-level=WARNING $(CMAKE_FLAGS)
	cmake --build build/clang -j $(JOBS)
	LARDER_TEST_BUILD=clang $(PYTHON) -m pytest -n $(JOBS) --memcached $(MEMCACHED) \
	  tests/protocol tests/security tests/settings

lint:
	@scripts/install-packages build test lint
	cmake --preset asan --log-level=WARNING
	scripts/lint $(FILES)

format:
	@scripts/install-packages lint
	git ls-files '*.c' '*.h' '*.cpp' '*.hpp' | xargs clang-format-19 -i

bench: all
	@scripts/install-packages test bench
	cmake --build build/release -j $(JOBS) --target bench/all
	$(PYTHON) -m bench --memcached $(MEMCACHED) $(ARGS)

clean:
	rm -rf build
