/* Preloaded into a server, this makes the disk under $FAULTS_DIRECTORY misbehave on demand.
 *
 * While the link $FAULTS_SWITCH exists, its target reads "ERRNO CALL CALL...". Those calls then
 * fail with that errno, or wait for the link to change if it is 0. The calls are create, write,
 * grow (a write past the end of the file), sync, rename, remove, read and xattr. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */
#define REAL(name) ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))

/* `path` is absolute, or else it is relative to `descriptor`. */
static bool is_watched(int descriptor, const char* path) {
  char target[PATH_MAX] = "";
  if (path[0] != '/') {
    char link[64];
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, target, sizeof target - 1) < 0) return false;
    path = target;
  }
  const char* directory = getenv("FAULTS_DIRECTORY");
  return strncmp(path, directory, strlen(directory)) == 0;
}

static bool fails(const char* call, int descriptor, const char* path) {
  const int errno_before = errno;
  while (true) {
    char rule[256] = "";
    if (readlink(getenv("FAULTS_SWITCH"), rule, sizeof rule - 1) < 0 || !strstr(rule, call) ||
        !is_watched(descriptor, path)) {
      errno = errno_before;
      return false;
    }
    errno = atoi(rule);
    if (errno != 0) return true;
    usleep(1000);
  }
}

static bool write_fails(int descriptor, off_t offset, size_t bytes) {
  struct stat status;
  if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode)) return false;
  const bool grows = offset < 0 || offset + (off_t)bytes > status.st_size;
  return fails("write", descriptor, "") || (grows && fails("grow", descriptor, ""));
}

/* A full disk takes part of a write before it refuses the rest. */
ssize_t write(int descriptor, const void* data, size_t bytes) {
  if (!write_fails(descriptor, -1, bytes)) return REAL(write)(descriptor, data, bytes);
  return errno == ENOSPC && bytes > 16 ? REAL(write)(descriptor, data, bytes - 16) : -1;
}

ssize_t pwrite(int descriptor, const void* data, size_t bytes, off_t offset) {
  if (write_fails(descriptor, offset, bytes)) return -1;
  return REAL(pwrite)(descriptor, data, bytes, offset);
}

ssize_t pread(int descriptor, void* data, size_t bytes, off_t offset) {
  return fails("read", descriptor, "") ? -1 : REAL(pread)(descriptor, data, bytes, offset);
}

static int open_at(int directory, const char* path, int flags, va_list rest) {
  const mode_t mode = (flags & O_CREAT) ? va_arg(rest, mode_t) : 0;
  if ((flags & O_CREAT) && fails("create", directory, path)) return -1;
  return REAL(openat)(directory, path, flags, mode);
}

int openat(int directory, const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const int descriptor = open_at(directory, path, flags, rest);
  va_end(rest);
  return descriptor;
}

int open(const char* path, int flags, ...) {
  va_list rest;
  va_start(rest, flags);
  const int descriptor = open_at(AT_FDCWD, path, flags, rest);
  va_end(rest);
  return descriptor;
}

int fsync(int descriptor) {
  return fails("sync", descriptor, "") ? -1 : REAL(fsync)(descriptor);
}

int fdatasync(int descriptor) {
  return fails("sync", descriptor, "") ? -1 : REAL(fdatasync)(descriptor);
}

int syncfs(int descriptor) {
  return fails("sync", descriptor, "") ? -1 : REAL(syncfs)(descriptor);
}

int renameat(int from_directory, const char* from, int to_directory, const char* to) {
  if (fails("rename", to_directory, to)) return -1;
  return REAL(renameat)(from_directory, from, to_directory, to);
}

int rename(const char* from, const char* to) {
  return renameat(AT_FDCWD, from, AT_FDCWD, to);
}

int unlinkat(int directory, const char* path, int flags) {
  return fails("remove", directory, path) ? -1 : REAL(unlinkat)(directory, path, flags);
}

int unlink(const char* path) {
  return unlinkat(AT_FDCWD, path, 0);
}

ssize_t fgetxattr(int descriptor, const char* name, void* value, size_t bytes) {
  return fails("xattr", descriptor, "") ? -1 : REAL(fgetxattr)(descriptor, name, value, bytes);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
