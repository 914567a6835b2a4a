// Runs the CUDA kernels on the host, one block after another, with barriers, shuffles and atomics.
//
// As a library, `launch` takes its arguments as the CUDA driver does. A block's threads are coroutines, which run in a
// scattered order from one barrier to the next. With -DREPLAY it is a program for the sanitizers: it replays launches
// from a recording, with a real thread for each CUDA thread and every array in an allocation of its own.

#include <pthread.h>
#include <ucontext.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static
#define __launch_bounds__(threads, blocks)

constexpr int block_size = 256, team_size = 16;

struct Dimension {
  unsigned x;
};

static void require(bool holds, const char* complaint) {
  if (!holds) fprintf(stderr, "%s\n", complaint), abort();
}

#ifdef REPLAY

static thread_local Dimension threadIdx, blockIdx;

template <int size>
struct Barrier {
  pthread_barrier_t barrier;
  Barrier() { pthread_barrier_init(&barrier, nullptr, size); }
  void wait() { pthread_barrier_wait(&barrier); }
};

#else

static Dimension threadIdx, blockIdx;
static void *resume_at[block_size + 1][5];
static int ready[block_size], num_ready, unfinished;
static unsigned long long chance;

[[gnu::noinline]] static void jump_to(int thread) { __builtin_longjmp(resume_at[thread], 1); }

// Go on with any thread that is ready, or with the launcher, which has the last number, once all have finished.
[[gnu::noinline]] static void pause_thread() {
  if (__builtin_setjmp(resume_at[threadIdx.x])) return;
  require(num_ready || !unfinished, "some threads wait at a barrier that the others never reach");
  threadIdx.x = block_size;
  if (num_ready) {
    chance = chance * 6364136223846793005 + 1;
    int& drawn = ready[(chance >> 32) * num_ready >> 32];
    threadIdx.x = drawn, drawn = ready[--num_ready];
  }
  jump_to(threadIdx.x);
}

template <int size>
struct Barrier {
  int waiting[size], num_waiting;
  void wait() {
    waiting[num_waiting++] = threadIdx.x;
    if (num_waiting == size)
      while (num_waiting) ready[num_ready++] = waiting[--num_waiting];
    pause_thread();
  }
};

#endif

static Barrier<block_size> block_barrier;
static Barrier<team_size> team_barriers[block_size / team_size];

static void __syncthreads() { block_barrier.wait(); }

// What all lanes of the team offer. Two buffers take turns, so none is overwritten before all have read it.
static const double* exchange(unsigned mask, double value) {
  static double offers[2][block_size];
  static int turns[block_size];
  const int first = threadIdx.x / team_size * team_size;
  require(mask == 0xFFFFu << first % 32, "the mask does not name the lanes of this team");
  double* offered = offers[turns[threadIdx.x] ^= 1];
  offered[threadIdx.x] = value;
  team_barriers[first / team_size].wait();
  return offered + first;
}

static double __shfl_xor_sync(unsigned mask, double value, int other, int width) {
  require(width == team_size && other < width, "a shuffle leaves its team");
  return exchange(mask, value)[threadIdx.x % width ^ other];
}

static int __any_sync(unsigned mask, int holds) {
  const double* offered = exchange(mask, holds);
  for (int lane = 0; lane < team_size; ++lane)
    if (offered[lane]) return 1;
  return 0;
}

static int atomicExch(int* place, int value) { return __atomic_exchange_n(place, value, __ATOMIC_RELAXED); }
static int atomicAdd(int* place, int value) { return __atomic_fetch_add(place, value, __ATOMIC_RELAXED); }

static void atomicAdd(double* place, double value) {
  long long* bits = (long long*)place;
  for (long long seen = __atomic_load_n(bits, __ATOMIC_RELAXED), sum;;) {
    double number;
    memcpy(&number, &seen, sizeof number), number += value, memcpy(&sum, &number, sizeof number);
    if (__atomic_compare_exchange_n(bits, &seen, sum, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) return;
  }
}

#include KERNEL_SOURCE

static_assert(THREADS == block_size && LANES == team_size);

struct Kernel {
  const char* name;
  // A letter for each parameter: i for an integer, and S, I and D for pointers to int, to Int and to double.
  const char* parameters;
  void (*run)(const Int* arguments);
};

template <typename T>
constexpr char letter() {
  using Plain = std::remove_const_t<std::remove_pointer_t<T>>;
  if (std::is_same_v<T, Int>) return 'i';
  static_assert(std::is_pointer_v<T> || std::is_same_v<T, Int>);
  return std::is_same_v<Plain, int> ? 'S' : std::is_same_v<Plain, Int> ? 'I' : std::is_same_v<Plain, double> ? 'D' : '?';
}

template <typename... T, size_t... N>
static void call(void (*function)(T...), const Int* arguments, std::index_sequence<N...>) {
  function((T)arguments[N]...);
}

template <auto function, typename... T>
static Kernel describe(const char* name, void (*)(T...)) {
  static const char parameters[] = {letter<T>()..., 0};
  return {name, parameters, [](const Int* arguments) { call(function, arguments, std::index_sequence_for<T...>()); }};
}

#define KERNEL(name) describe<name>(#name, name)
static const Kernel kernels[] = {KERNELS};

static const Kernel& find(const char* name) {
  for (const Kernel& kernel : kernels)
    if (!strcmp(kernel.name, name)) return kernel;
  abort();
}

#ifdef REPLAY

static Int read_int() {
  Int value;
  require(fread(&value, sizeof value, 1, stdin) == 1, "the recording is cut short");
  return value;
}

// Each launch is a name of 32 bytes, the grid, the block, and each argument: an integer, or a size and an array.
int main() {
  int launches = 0;
  for (char name[32]; fread(name, sizeof name, 1, stdin) == 1; ++launches) {
    const Kernel& kernel = find(name);
    const Int grid = read_int();
    require(read_int() == block_size, "wrong size of block");
    std::vector<Int> arguments;
    std::vector<std::vector<char>> arrays;
    for (const char* kind = kernel.parameters; *kind; ++kind) {
      arguments.push_back(read_int());
      if (*kind == 'i') continue;
      std::vector<char>& array = arrays.emplace_back(arguments.back());
      require(array.empty() || fread(array.data(), array.size(), 1, stdin) == 1, "the recording is cut short");
      arguments.back() = (Int)array.data();
    }
    std::vector<std::thread> threads;
    for (unsigned thread = 0; thread < block_size; ++thread)
      threads.emplace_back([&, thread] {
        threadIdx.x = thread;
        // Blocks take turns, since they share the arrays that stand for shared memory.
        for (blockIdx.x = 0; blockIdx.x < grid; ++blockIdx.x) kernel.run(arguments.data()), __syncthreads();
      });
    for (std::thread& thread : threads) thread.join();
  }
  printf("%d launches\n", launches);
}

#else

static const Kernel* running;
static const Int* running_arguments;

static void live() {
  for (pause_thread();; --unfinished, pause_thread()) running->run(running_arguments);
}

// Start each coroutine on a stack of its own. It comes back here at its first pause.
[[gnu::noinline]] static void start(int thread) {
  static char stacks[block_size][1 << 15];
  ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = stacks[thread], context.uc_stack.ss_size = sizeof stacks[thread] - 64 * thread;
  makecontext(&context, live, 0);
  threadIdx.x = thread;
  if (!__builtin_setjmp(resume_at[block_size])) setcontext(&context);
}

extern "C" const char* parameters(const char* name) { return find(name).parameters; }

extern "C" void launch(const char* name, Int grid, Int block, const Int* arguments, Int seed) {
  static std::mutex one_at_a_time;
  static int started;
  const std::lock_guard<std::mutex> turn(one_at_a_time);
  require(block == block_size, "wrong size of block");
  while (started < block_size) start(started++);
  running = &find(name), running_arguments = arguments, chance = seed;
  for (Int done = 0; done < grid; ++done) {
    blockIdx.x = seed % 2 ? done : grid - 1 - done;
    for (num_ready = 0; num_ready < block_size; ++num_ready) ready[num_ready] = num_ready;
    unfinished = threadIdx.x = block_size;
    pause_thread();
  }
}

#endif
