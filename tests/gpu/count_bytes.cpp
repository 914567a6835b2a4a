// Stands in for ThreadSanitizer's runtime, which the compiler calls at every load and store, to count a kernel's bytes.

#include <cstdint>

// A row for each array of the launch: where it starts, where it ends, and the bytes moved so far.
static int64_t (*arrays)[3];
static int64_t num_arrays;

// Most accesses are to the coroutines' stacks and queues, which lie within this library.
extern "C" {
[[gnu::visibility("hidden")]] extern char __ehdr_start[], _end[];
}

static void count(const volatile void* address, int bytes) {
  if (address >= __ehdr_start && address < _end) return;
  for (int64_t i = 0; i < num_arrays; ++i)
    if (arrays[i][0] <= (int64_t)address && (int64_t)address < arrays[i][1]) return void(arrays[i][2] += bytes);
}

#define HOOKS(bytes)                                                   \
  void __tsan_read##bytes(void* address) { count(address, bytes); }    \
  void __tsan_write##bytes(void* address) { count(address, bytes); }

extern "C" {
void watch(int64_t (*rows)[3], int64_t size) { arrays = rows, num_arrays = size; }

HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
void __tsan_read_range(void* address, long bytes) { count(address, bytes); }
void __tsan_write_range(void* address, long bytes) { count(address, bytes); }
void __tsan_init() {}
int __tsan_atomic32_exchange(int* place, int value, int) { return count(place, 8), __sync_lock_test_and_set(place, value); }
int __tsan_atomic32_fetch_add(int* place, int value, int) { return count(place, 8), __sync_fetch_and_add(place, value); }
long __tsan_atomic64_load(long* place, int) { return count(place, 8), *place; }
int __tsan_atomic64_compare_exchange_strong(long* place, long*, long value, int, int) { return count(place, 8), *place = value, 1; }
char __tsan_atomic8_load(char* place, int) { return *place; }
}
