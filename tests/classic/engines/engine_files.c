/* As little as the 2010 tutorial's engine does: a file for each key in the working directory, no
 * CAS, no conditions, no arithmetic, and NOT_STORED for a miss. */
#include <fcntl.h>
#include <memcached/engine.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* NOLINTBEGIN(misc-unused-parameters): the interface fixes the parameters. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

struct file {
  char name[251];
  size_t bytes;
  char content[];
};

/* Engines are free to use this name, and the server must not displace it. */
int own_parse_config(const char* config) __asm__("parse_config") MEMCACHED_PUBLIC_API;
int own_parse_config(const char* config) {
  return config == NULL ? 0 : chdir(config);
}

static ENGINE_ERROR_CODE initialize(ENGINE_HANDLE* handle, const char* config) {
  return own_parse_config(config) == 0 ? ENGINE_SUCCESS : ENGINE_FAILED;
}

static void destroy(ENGINE_HANDLE* handle) {}

static ENGINE_ERROR_CODE allocate(ENGINE_HANDLE* handle, const void* cookie, item** it,
                                  const void* key, size_t nkey, size_t nbytes, int flags,
                                  rel_time_t exptime) {
  struct file* file = calloc(1, sizeof *file + nbytes);
  if (file == NULL) return ENGINE_ENOMEM;
  memcpy(file->name, key, nkey);
  file->bytes = nbytes;
  *it = file;
  return ENGINE_SUCCESS;
}

static void release(ENGINE_HANDLE* handle, const void* cookie, item* it) {
  free(it);
}

static ENGINE_ERROR_CODE get(ENGINE_HANDLE* handle, const void* cookie, item** it, const void* key,
                             int nkey, uint16_t vbucket) {
  const int descriptor = open(key, O_RDONLY);
  if (descriptor < 0) return ENGINE_NOT_STORED;
  const off_t bytes = lseek(descriptor, 0, SEEK_END);
  ENGINE_ERROR_CODE code = allocate(handle, cookie, it, key, nkey, bytes, 0, 0);
  if (code == ENGINE_SUCCESS &&
      pread(descriptor, ((struct file*)*it)->content, bytes, 0) != bytes) {
    free(*it);
    code = ENGINE_FAILED;
  }
  close(descriptor);
  return code;
}

static ENGINE_ERROR_CODE store(ENGINE_HANDLE* handle, const void* cookie, item* it, uint64_t* cas,
                               ENGINE_STORE_OPERATION operation, uint16_t vbucket) {
  const struct file* file = it;
  const int descriptor = creat(file->name, 0600);
  if (descriptor < 0) return ENGINE_NOT_STORED;
  const bool is_whole = write(descriptor, file->content, file->bytes) == (ssize_t)file->bytes;
  return close(descriptor) == 0 && is_whole ? ENGINE_SUCCESS : ENGINE_NOT_STORED;
}

static bool inspect(ENGINE_HANDLE* handle, const void* cookie, const item* it, item_info* info) {
  struct file* file = (struct file*)it;
  info->nbytes = (uint32_t)file->bytes;
  info->value[0] = (struct iovec){file->content, file->bytes};
  return true;
}

MEMCACHED_PUBLIC_API ENGINE_ERROR_CODE create_instance(uint64_t interface,
                                                       GET_SERVER_API get_server_api,
                                                       ENGINE_HANDLE** handle) {
  static ENGINE_HANDLE_V1 engine = {.interface = {1},
                                    .initialize = initialize,
                                    .destroy = destroy,
                                    .allocate = allocate,
                                    .release = release,
                                    .get = get,
                                    .store = store,
                                    .get_item_info = inspect};
  *handle = &engine.interface;
  return ENGINE_SUCCESS;
}
/* NOLINTEND(misc-unused-parameters) */
