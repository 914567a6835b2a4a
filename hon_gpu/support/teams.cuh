// What all our CUDA kernels share. LANES neighbouring threads, a *team*, work on one row of a table, and so read one
// cache line of it together.

typedef long long Int;

// As in cuda_kernels.py.
#define LANES 16
#define THREADS 256
#define TEAMS (THREADS / LANES)

// The lanes of this thread's team, within its warp.
static __device__ unsigned team_mask() { return ((1u << LANES) - 1) << (threadIdx.x % 32 - threadIdx.x % LANES); }

// The sum over a team, in every lane. Lanes add in pairs, so all get the same bits.
static __device__ double team_sum(double value) {
  for (int other = LANES / 2; other; other /= 2) value += __shfl_xor_sync(team_mask(), value, other, LANES);
  return value;
}

