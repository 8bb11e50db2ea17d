/* For LD_PRELOAD: counts a process's allocations, the bytes that it holds and the most that it has held, in the file
 * that ALLOCATIONS_FILE names. The main thread's allocations are left out: it serves no request, and probes the shards. */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

void* __libc_malloc(size_t size);
void* __libc_calloc(size_t count, size_t size);
void* __libc_realloc(void* block, size_t size);
void* __libc_memalign(size_t alignment, size_t size);
void __libc_free(void* block);

static struct Counts {
  _Atomic int64_t allocations, bytes, most_bytes;
} before_start, *counts = &before_start;

static _Thread_local int is_main_thread __attribute__((tls_model("initial-exec")));

__attribute__((constructor)) static void start(void) {
  const int file = open(getenv("ALLOCATIONS_FILE"), O_RDWR);
  counts = mmap(NULL, sizeof(*counts), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  if (counts == MAP_FAILED) abort();
  close(file);
  is_main_thread = 1;
}

static void* counted(void* block) {
  if (!is_main_thread) ++counts->allocations;
  const int64_t bytes = counts->bytes += malloc_usable_size(block);
  if (bytes > counts->most_bytes) counts->most_bytes = bytes;
  return block;
}

void* malloc(size_t size) { return counted(__libc_malloc(size)); }
void* calloc(size_t count, size_t size) { return counted(__libc_calloc(count, size)); }
void* aligned_alloc(size_t alignment, size_t size) { return counted(__libc_memalign(alignment, size)); }

void* realloc(void* block, size_t size) {
  counts->bytes -= malloc_usable_size(block);
  return counted(__libc_realloc(block, size));
}

void free(void* block) {
  counts->bytes -= malloc_usable_size(block);
  __libc_free(block);
}

int posix_memalign(void** block, size_t alignment, size_t size) {
  *block = aligned_alloc(alignment, size);
  return *block == NULL ? ENOMEM : 0;
}
