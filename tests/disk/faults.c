/* Preloaded into a server, this makes the disk under $FAULTS_DIRECTORY misbehave on demand.
 *
 * While the link $FAULTS_SWITCH exists, its target reads "ERRNO CALL CALL...". Those calls then
 * fail with that errno, or wait for the link to change if it is 0. The calls are create, write,
 * grow (a write past the end of the file), sync, shared (the sync of a directory or a log), table
 * (the sync of one), rename, remove, read and xattr. With the word "once", the first failure
 * removes the link.
 *
 * While the link $FAULTS_CAPACITY exists, its target is the size of the disk in bytes. */
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/uio.h>
#include <sys/xattr.h>
#include <unistd.h>

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's names are reserved. */
#define REAL(name) ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))

static bool find_path(int descriptor, char path[PATH_MAX]) {
  char link[64];
  snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
  return readlink(link, path, PATH_MAX - 1) >= 0;
}

/* `path` is absolute, or else it is relative to `descriptor`. */
static bool is_watched(int descriptor, const char* path) {
  char target[PATH_MAX] = "";
  if (path[0] != '/') {
    if (!find_path(descriptor, target)) return false;
    path = target;
  }
  const char* directory = getenv("FAULTS_DIRECTORY");
  return strncmp(path, directory, strlen(directory)) == 0;
}

static bool applies(const char* call, int descriptor, const char* path, char rule[256]) {
  return readlink(getenv("FAULTS_SWITCH"), rule, 255) >= 0 && strstr(rule, call) &&
         is_watched(descriptor, path);
}

static bool fails(const char* call, int descriptor, const char* path) {
  const int errno_before = errno;
  while (true) {
    char rule[256] = "";
    if (!applies(call, descriptor, path, rule)) {
      errno = errno_before;
      return false;
    }
    if (strstr(rule, "once")) REAL(unlink)(getenv("FAULTS_SWITCH"));
    errno = atoi(rule);
    if (errno != 0) return true;
    usleep(1000);
  }
}

/* The file that was last given room by fallocate. It may have no name. */
static atomic_int allocated_descriptor = -1;

static long bytes_under(int parent, const char* name) {
  struct stat status;
  if (fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) != 0) return 0;
  long bytes = status.st_blocks * 512;
  DIR* folder = S_ISDIR(status.st_mode) ? fdopendir(REAL(openat)(parent, name, O_RDONLY)) : NULL;
  if (folder == NULL) return bytes;
  for (const struct dirent* entry; (entry = readdir(folder)) != NULL;) {
    if (entry->d_name[strspn(entry->d_name, ".")] == '\0') continue;
    bytes += bytes_under(dirfd(folder), entry->d_name);
  }
  closedir(folder);
  return bytes;
}

/* 0 if there is no bound. */
static long capacity_bytes(int descriptor) {
  char text[32] = "";
  if (readlink(getenv("FAULTS_CAPACITY"), text, sizeof text - 1) < 0) return 0;
  return is_watched(descriptor, "") ? atol(text) : 0;
}

static long free_bytes(long capacity) {
  long bytes = capacity - bytes_under(AT_FDCWD, getenv("FAULTS_DIRECTORY"));
  struct stat status;
  if (fstat(allocated_descriptor, &status) == 0 && status.st_nlink == 0) {
    bytes -= status.st_blocks * 512;
  }
  return bytes > 0 ? bytes : 0;
}

static bool growth_fails(int descriptor, long bytes) {
  if (fails("grow", descriptor, "")) return true;
  const long capacity = capacity_bytes(descriptor);
  if (capacity == 0 || bytes <= free_bytes(capacity)) return false;
  errno = ENOSPC;
  return true;
}

int fstatvfs(int descriptor, struct statvfs* filesystem) {
  const int result = REAL(fstatvfs)(descriptor, filesystem);
  const long capacity = capacity_bytes(descriptor);
  if (result == 0 && capacity != 0) {
    filesystem->f_blocks = capacity / filesystem->f_frsize;
    filesystem->f_bavail = filesystem->f_bfree = free_bytes(capacity) / filesystem->f_frsize;
  }
  return result;
}

int fallocate(int descriptor, int mode, off_t offset, off_t bytes) {
  if (growth_fails(descriptor, bytes)) return -1;
  allocated_descriptor = descriptor;
  return REAL(fallocate)(descriptor, mode, offset, bytes);
}

static bool write_fails(int descriptor, off_t offset, size_t bytes) {
  struct stat status;
  if (fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode)) return false;
  const bool grows = offset < 0 || offset + (off_t)bytes > status.st_size;
  return fails("write", descriptor, "") || (grows && growth_fails(descriptor, (long)bytes));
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

ssize_t pwritev(int descriptor, const struct iovec* pieces, int count, off_t offset) {
  size_t bytes = 0;
  for (int at = 0; at < count; ++at) bytes += pieces[at].iov_len;
  if (write_fails(descriptor, offset, bytes)) return -1;
  return REAL(pwritev)(descriptor, pieces, count, offset);
}

/* While reads fail or hang, the page cache has nothing for one that will not wait. */
ssize_t preadv2(int descriptor, const struct iovec* pieces, int count, off_t offset, int flags) {
  char rule[256] = "";
  if ((flags & RWF_NOWAIT) && applies("read", descriptor, "", rule)) {
    errno = EAGAIN;
    return -1;
  }
  return REAL(preadv2)(descriptor, pieces, count, offset, flags);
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

static bool sync_fails(int descriptor) {
  char path[PATH_MAX] = "";
  struct stat status;
  if (!find_path(descriptor, path) || fstat(descriptor, &status) != 0) return false;
  const bool is_shared = S_ISDIR(status.st_mode) || strstr(path, ".log") != NULL;
  return fails("sync", descriptor, "") || (is_shared && fails("shared", descriptor, "")) ||
         (strstr(path, ".sst") != NULL && fails("table", descriptor, ""));
}

int fsync(int descriptor) {
  return sync_fails(descriptor) ? -1 : REAL(fsync)(descriptor);
}

int fdatasync(int descriptor) {
  return sync_fails(descriptor) ? -1 : REAL(fdatasync)(descriptor);
}

int syncfs(int descriptor) {
  return sync_fails(descriptor) ? -1 : REAL(syncfs)(descriptor);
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
