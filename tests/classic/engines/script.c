#include "script.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "table.h"

enum { WOULD_BLOCK = 7, MAX_FIGURES = 32, MAX_COOKIES = 64 };

struct notice {
  const void* cookie;
  int code;
};

static struct {
  pthread_mutex_t mutex;
  pthread_cond_t changed;
  pthread_t notifier;
  bool closing;
  char config[256];
  void (*notify)(const void* cookie, int code);

  char planned_call[16];
  char planned_how[16];
  int planned_code;
  const void* held;
  unsigned blocks;
  const void* repeating[MAX_COOKIES]; /* those whose next call is a repeat */
  struct notice late[MAX_COOKIES];
  int late_count;

  const char* names[MAX_FIGURES];
  int64_t figures[MAX_FIGURES];
} script = {.mutex = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};

static int64_t* figure_named(const char* name) {
  int at = 0;
  while (script.names[at] != NULL && strcmp(script.names[at], name) != 0) ++at;
  script.names[at] = name;
  return &script.figures[at];
}

void script_add(const char* name, int64_t amount) {
  pthread_mutex_lock(&script.mutex);
  *figure_named(name) += amount;
  pthread_mutex_unlock(&script.mutex);
}

void script_set(const char* name, int64_t figure) {
  pthread_mutex_lock(&script.mutex);
  *figure_named(name) = figure;
  pthread_mutex_unlock(&script.mutex);
}

/* Every notification is given under the lock that every call takes, as real engines may do. */
static void* notify_late(void* unused) {
  pthread_mutex_lock(&script.mutex);
  while (!script.closing) {
    if (script.late_count == 0) {
      pthread_cond_wait(&script.changed, &script.mutex);
    } else {
      const struct notice notice = script.late[--script.late_count];
      script.notify(notice.cookie, notice.code);
    }
  }
  pthread_mutex_unlock(&script.mutex);
  return unused;
}

static int block(const void* cookie, int code, bool early) {
  if (early) {
    script.notify(cookie, code);
  } else {
    script.late[script.late_count++] = (struct notice){cookie, code};
    pthread_cond_signal(&script.changed);
  }
  return WOULD_BLOCK;
}

static int block_once(const void* cookie) {
  const void** vacancy = NULL;
  for (const void** at = script.repeating; at < script.repeating + MAX_COOKIES; ++at) {
    if (*at == NULL) vacancy = at;
    if (*at != cookie) continue;
    *at = NULL;
    return 0;
  }
  if (vacancy == NULL) abort();
  *vacancy = cookie;
  return block(cookie, 0, ++script.blocks % 3 == 0);
}

static int follow_plan(const void* cookie) {
  const char* how = script.planned_how;
  if (strcmp(how, "forever") != 0) script.planned_call[0] = '\0';
  if (strcmp(how, "return") == 0) return script.planned_code;
  if (strcmp(how, "stray") == 0) {
    script.notify(cookie, script.planned_code);
    return 0;
  }
  if (strcmp(how, "hold") != 0) return block(cookie, script.planned_code, strcmp(how, "late") != 0);
  script.held = cookie;
  *figure_named("holding") = 1;
  return WOULD_BLOCK;
}

int script_intercept(const char* call, const void* cookie) {
  pthread_mutex_lock(&script.mutex);
  ++*figure_named(call);
  int code = 0;
  if (strcmp(script.planned_call, call) == 0) {
    code = follow_plan(cookie);
  } else if (cookie != NULL && script_has_option("block")) {
    code = block_once(cookie);
  }
  pthread_mutex_unlock(&script.mutex);
  return code;
}

static bool obey(const char* command) {
  char* rest = NULL;
  char words[sizeof script.config];
  snprintf(words, sizeof words, "%s", command);
  const char* verb = strtok_r(words, " ", &rest);
  if (verb != NULL && strcmp(verb, "plan") == 0) {
    snprintf(script.planned_call, sizeof script.planned_call, "%s", strtok_r(NULL, " ", &rest));
    snprintf(script.planned_how, sizeof script.planned_how, "%s", strtok_r(NULL, " ", &rest));
    script.planned_code = (int)strtol(rest, NULL, 10);
    return true;
  }
  if (verb == NULL || strcmp(verb, "notify") != 0) return false;
  script.notify(script.held, (int)strtol(rest, NULL, 10));
  *figure_named("holding") = 0;
  return true;
}

bool script_stats(const char* group, stat_sink sink, void* context) {
  const bool is_general = group == NULL || group[0] == '\0';
  if (is_general) script_set("curr_items", (int64_t)table_size());
  pthread_mutex_lock(&script.mutex);
  for (int at = 0; is_general && script.names[at] != NULL; ++at) {
    char text[24];
    snprintf(text, sizeof text, "%" PRId64, script.figures[at]);
    sink(context, script.names[at], text);
  }
  const bool resets = !is_general && strcmp(group, "reset") == 0;
  if (resets) ++*figure_named("resets");
  const bool known = is_general || resets || obey(group);
  pthread_mutex_unlock(&script.mutex);
  return known;
}

bool script_has_option(const char* word) {
  return strstr(script.config, word) != NULL;
}

bool script_open(const char* config, void (*notify)(const void* cookie, int code)) {
  snprintf(script.config, sizeof script.config, "%s", config != NULL ? config : "");
  fprintf(stderr, "initialize(%s)\n", config != NULL ? config : "NULL");
  script.notify = notify;
  script_set("held_items", 0);
  script_set("holding", 0);
  obey(script.config);
  if (pthread_create(&script.notifier, NULL, notify_late, NULL) != 0) abort();
  return !script_has_option("refuse");
}

void script_close(void) {
  pthread_mutex_lock(&script.mutex);
  script.closing = true;
  pthread_cond_signal(&script.changed);
  pthread_mutex_unlock(&script.mutex);
  pthread_join(script.notifier, NULL);
  table_close();
  fprintf(stderr, "destroy with %" PRId64 " items held\n", *figure_named("held_items"));
  if (*figure_named("held_items") != 0) abort();
}
