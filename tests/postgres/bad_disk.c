/* Preloaded into PostgreSQL. While the file $DISK_IS_FULL exists, no table can grow. While the file
 * $SYNC_FAILS exists, no sync succeeds. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/types.h>
#include <unistd.h>

static int is_set(const char* variable) {
  const char* path = getenv(variable);
  return path != NULL && access(path, F_OK) == 0;
}

static int fail_with(int error) {
  errno = error;
  return -1;
}

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved. */
ssize_t pwrite(int file, const void* data, size_t bytes, off_t offset) {
  struct stat status;
  if (is_set("DISK_IS_FULL") && fstat(file, &status) == 0 && offset >= status.st_size) {
    return fail_with(ENOSPC);
  }
  return syscall(SYS_pwrite64, file, data, bytes, offset);
}

int fdatasync(int file) {
  return is_set("SYNC_FAILS") ? fail_with(EIO) : (int)syscall(SYS_fdatasync, file);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */
