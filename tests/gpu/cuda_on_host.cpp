// Runs the CUDA kernels on the host. They have no barriers, so a launch is any order of its threads.
//
// As a library, `launch` takes its arguments as the CUDA driver does. As a program, it replays launches from a
// recording on several real threads, with every array in an allocation of its own, for the sanitizers.

#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <numeric>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__

struct Dimension {
  unsigned x;
};
static thread_local Dimension threadIdx, blockIdx, blockDim;

#include KERNEL_SOURCE

struct Kernel {
  const char* name;
  // A letter for each parameter: i for an integer, I and D for pointers to integers and to doubles.
  const char* parameters;
  void (*run)(const Int* arguments);
};

template <typename T>
constexpr char letter() {
  using Plain = std::remove_const_t<std::remove_pointer_t<T>>;
  static_assert(std::is_same_v<Plain, Int> || (std::is_pointer_v<T> && std::is_same_v<Plain, double>));
  return !std::is_pointer_v<T> ? 'i' : std::is_same_v<Plain, Int> ? 'I' : 'D';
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
static const Kernel kernels[] = {KERNEL(count_routes), KERNEL(pull_demand), KERNEL(add_flows)};

static const Kernel& find(const char* name) {
  for (const Kernel& kernel : kernels)
    if (!strcmp(kernel.name, name)) return kernel;
  abort();
}

static void run_thread(const Kernel& kernel, Int thread, Int block, const Int* arguments) {
  blockDim.x = block, blockIdx.x = thread / block, threadIdx.x = thread % block;
  kernel.run(arguments);
}

extern "C" const char* parameters(const char* name) { return find(name).parameters; }

// A stride with no factor in common with the number of threads visits each once, in a scattered order.
extern "C" void launch(const char* name, Int grid, Int block, const Int* arguments, Int seed) {
  const Kernel& kernel = find(name);
  const Int threads = grid * block;
  Int stride = seed % 2 ? threads - 1 - seed % 61 : 1 + seed % 61;
  while (std::gcd(stride, threads) != 1) ++stride;
  for (Int done = 0, thread = seed % threads; done < threads; ++done, thread = (thread + stride) % threads)
    run_thread(kernel, thread, block, arguments);
}

static Int read_int() {
  Int value;
  if (fread(&value, sizeof value, 1, stdin) != 1) abort();
  return value;
}

// Each launch is a name of 32 bytes, the grid, the block, and each argument: an integer, or a size and an array.
int main() {
  const int workers = 3;
  int launches = 0;
  for (char name[32]; fread(name, sizeof name, 1, stdin) == 1; ++launches) {
    const Kernel& kernel = find(name);
    const Int grid = read_int(), block = read_int();
    std::vector<Int> arguments;
    std::vector<std::vector<char>> arrays;
    for (const char* kind = kernel.parameters; *kind; ++kind) {
      arguments.push_back(read_int());
      if (*kind == 'i') continue;
      std::vector<char>& array = arrays.emplace_back(arguments.back());
      if (!array.empty() && fread(array.data(), array.size(), 1, stdin) != 1) abort();
      arguments.back() = (Int)array.data();
    }
    // Each CUDA thread goes to a worker by a hash, so that no stride in the tables keeps a race within one worker.
    std::vector<std::thread> pool;
    for (int worker = 0; worker < workers; ++worker)
      pool.emplace_back([&, worker] {
        for (Int thread = 0; thread < grid * block; ++thread)
          if ((thread * 2654435761 >> 16) % workers == worker) run_thread(kernel, thread, block, arguments.data());
      });
    for (std::thread& thread : pool) thread.join();
  }
  printf("%d launches\n", launches);
}
