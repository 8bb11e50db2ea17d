/* A Redis module for test_learned.py. Debian ships no redismodule.h, so the few functions are declared here. */
#include <stddef.h>

typedef int (*Handler)(void *context, void **words, int count);

static int (*reply_with_string)(void *context, void *string);

static int reply_with_last_word(void *context, void **words, int count) {
  return reply_with_string(context, words[count - 1]);
}

int RedisModule_OnLoad(void *context) {
  int (*get_api)(const char *name, void *function) = *(int (**)(const char *, void *))context;
  void (*describe)(void *context, const char *name, int version, int api_version) = NULL;
  int (*create)(void *context, const char *name, Handler, const char *flags, int first, int last, int step) = NULL;
  get_api("RedisModule_SetModuleAttribs", &describe);
  get_api("RedisModule_CreateCommand", &create);
  get_api("RedisModule_ReplyWithString", &reply_with_string);
  describe(context, "tiny", 1, 1);
  return create(context, "tiny.second", reply_with_last_word, "readonly", 2, 2, 1) ||
         create(context, "tiny.pairs", reply_with_last_word, "write", 1, -1, 2) ||
         create(context, "tiny.keyless", reply_with_last_word, "readonly", 0, 0, 0);
}
