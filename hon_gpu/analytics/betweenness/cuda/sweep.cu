// The sweep of cpu/sweep.py for a GPU: best routes over an acyclic graph whose rows are sorted by depth.
//
// A thread block takes one group of LANES sources through every depth, with a barrier between them, so a pass over the
// whole graph is one launch however narrow it gets. A team has a thread for each source. Where a depth has fewer rows
// than the block has teams, several teams share each row's arcs.
//
// Only the rows that a group reaches are visited, and only they have a place in its tables. Atomics decide which place,
// which changes no sum: floats are always added in an order that the graph alone fixes. sweep.py launches the kernels.

// As FAR in problem.py. Adding a cost to it cannot overflow.
#define FAR (1LL << 62)

// How many of a block's `workers` share each of `size` rows.
static __device__ int sharing(int workers, int size) { return size < workers ? workers / size : 1; }

// The routes of an arc join those of a row, if they are as short, and replace them if they are shorter.
static __device__ void arrive(Int via, double arriving, Int& best, double& number) {
  if (via < best) number = 0.0, best = via;
  if (via == best) number += arriving;
}

// The first thread to meet a row puts it on the list of its depth.
static __device__ void list_once(int row, const int* depth_of, const int* first_row, int* place, int* sizes, int* list) {
  if (atomicExch(&place[row], 1) == 0) list[first_row[depth_of[row]] + atomicAdd(&sizes[depth_of[row]], 1)] = row;
}

// Lists the rows that each group reaches: `sizes[depth]` of them, from `list[first_row[depth]]` on. Their `place` in the
// tables counts from 1, in the order of the lists. On entry `place` and `sizes` are 0, as they stay for all other rows.
extern "C" __global__ void list_rows(Int num_depths, Int num_rows, Int num_sources, const int* source,
                                     const int* depth_of, const int* first_row, const int* first_out, const int* head,
                                     int* place, int* sizes, int* list) {
  const Int group = blockIdx.x, own = group * LANES + threadIdx.x;
  place += group * num_rows, list += group * num_rows, sizes += group * num_depths;
  if (threadIdx.x < LANES && own < num_sources) list_once(source[own], depth_of, first_row, place, sizes, list);
  __syncthreads();

  for (int depth = 0, placed = 0; depth < num_depths; ++depth) {
    const int size = sizes[depth];
    if (size == 0) continue;
    const int share = sharing(THREADS, size), part = threadIdx.x % share;
    for (int i = threadIdx.x / share; i < size; i += THREADS) {
      const int row = list[first_row[depth] + i], end = first_out[row + 1];
      if (part == 0) place[row] = 1 + placed + i;
      for (int arc = first_out[row] + part; arc < end; arc += share)
        list_once(head[arc], depth_of, first_row, place, sizes, list);
    }
    placed += size;
    __syncthreads();
  }
}

// Forward: the distance of each listed row from each source, and its number of best routes. The arcs are sorted by head.
extern "C" __global__ void __launch_bounds__(THREADS, 4)
    count_routes(Int num_depths, Int num_rows, Int num_sources, Int num_places, const int* source, const int* first_row,
                 const int* place, const int* sizes, const int* list, const int* first_in, const int* tail,
                 const Int* cost, const double* routes, Int* dist, double* count) {
  __shared__ Int team_best[THREADS];
  __shared__ double team_number[THREADS];
  const int lane = threadIdx.x % LANES, team = threadIdx.x / LANES;
  const Int group = blockIdx.x, own = group * LANES + lane;
  const int start = own < num_sources ? source[own] : -1;
  place += group * num_rows, list += group * num_rows, sizes += group * num_depths;
  dist += group * num_places * LANES + lane, count += group * num_places * LANES + lane;

  for (int depth = 0, placed = 0; depth < num_depths; ++depth) {
    const int size = sizes[depth];
    if (size == 0) continue;
    const int share = sharing(TEAMS, size), part = team % share;
    Int best = FAR;
    double number = 0.0;
    for (int i = team / share; i < size; i += TEAMS) {
      const int row = list[first_row[depth] + i], end = first_in[row + 1];
      const bool starts = row == start && part == 0;
      best = starts ? 0 : FAR, number = starts ? 1.0 : 0.0;
      for (int arc = first_in[row] + part; arc < end; arc += share) {
        const Int before = (Int)(place[tail[arc]] - 1) * LANES;
        if (before < 0) continue;
        const Int via = dist[before] + cost[arc];
        if (via <= best && via < FAR) arrive(via, count[before] * routes[arc], best, number);
      }
      if (share == 1) dist[(Int)(placed + i) * LANES] = best, count[(Int)(placed + i) * LANES] = number;
    }
    if (share > 1) {
      team_best[threadIdx.x] = best, team_number[threadIdx.x] = number;
      __syncthreads();  // The parts are ready.
      if (part == 0 && team / share < size) {
        for (int other = threadIdx.x + LANES; other < (team + share) * LANES; other += LANES)
          arrive(team_best[other], team_number[other], best, number);
        dist[(Int)(placed + team / share) * LANES] = best, count[(Int)(placed + team / share) * LANES] = number;
      }
    }
    placed += size;
    __syncthreads();  // The counts of this depth are ready.
  }
}

// Backward: each row's dependency, which takes the place of its count in `label`. `flows` is 0 on entry, and gets the
// group's flow on each route of each arc. `sent` gets what each source sends. The arcs are sorted by tail.
extern "C" __global__ void __launch_bounds__(THREADS, 4)
    accumulate(Int num_depths, Int num_rows, Int num_sources, Int num_places, Int num_arcs, const int* source,
               const int* first_row, const int* place, const int* sizes, const int* list, const int* first_out,
               const int* head, const Int* cost, const double* routes, const double* source_weight,
               const double* target_weight, const int* first_exclusion, const int* excluded_target,
               const double* excluded_amount, const Int* dist, double* label, double* flows, double* sent) {
  __shared__ double team_dependency[THREADS];
  const int lane = threadIdx.x % LANES, team = threadIdx.x / LANES;
  const Int group = blockIdx.x, own = group * LANES + lane;
  const bool used = own < num_sources;
  const double weight = used ? source_weight[own] : 0.0;
  place += group * num_rows, list += group * num_rows, sizes += group * num_depths, flows += group * num_arcs;
  dist += group * num_places * LANES + lane, label += group * num_places * LANES + lane;

  // A bit for each remainder of the excluded targets spares nearly every row a look at their list.
  const int first_excluded = used ? first_exclusion[own] : 0, end_excluded = used ? first_exclusion[own + 1] : 0;
  unsigned long long maybe_excluded = 0;
  for (int k = first_excluded; k < end_excluded; ++k) maybe_excluded |= 1ULL << excluded_target[k] % 64;

  for (int depth = num_depths - 1; depth >= 0; --depth) {
    const int size = sizes[depth];
    if (size == 0) continue;
    const int share = sharing(TEAMS, size), part = team % share;
    Int cell = 0;
    double dependency = 0.0;
    for (int i = team / share; i < size; i += TEAMS) {
      const int row = list[first_row[depth] + i], end = first_out[row + 1];
      cell = (Int)(place[row] - 1) * LANES;
      const Int here = dist[cell];
      const double number = here < FAR ? label[cell] : 0.0;
      // A count that has overflowed turns into NaN here, and the NaN runs back to the source.
      dependency = 0.0 * number;
      if (part == 0 && here < FAR) {
        double wanted = weight * target_weight[row];
        if (maybe_excluded >> row % 64 & 1)
          for (int k = first_excluded; k < end_excluded; ++k)
            if (excluded_target[k] == row) wanted -= excluded_amount[k];
        if (wanted != 0.0) dependency += wanted / number;
      }
      // All lanes of a team go round this loop together.
      for (int arc = first_out[row] + part; arc < end; arc += share) {
        const Int after = (Int)(place[head[arc]] - 1) * LANES;
        const bool tight = here < FAR && here + cost[arc] == dist[after];
        if (!__any_sync(team_mask(), tight)) continue;
        const double onward = tight ? label[after] : 0.0, flow = team_sum(number * onward);
        if (tight) dependency += onward * routes[arc];
        if (lane == 0) flows[arc] = flow;
      }
      if (share == 1 && here < FAR) label[cell] = dependency;
    }
    if (share > 1) {
      team_dependency[threadIdx.x] = dependency;
      __syncthreads();  // The parts are ready, and none needs the count any more.
      if (part == 0 && team / share < size) {
        for (int other = threadIdx.x + LANES; other < (team + share) * LANES; other += LANES)
          dependency += team_dependency[other];
        label[cell] = dependency;
      }
    }
    __syncthreads();  // The dependencies of this depth are ready.
  }
  if (used && team == 0) sent[own] = label[(Int)(place[source[own]] - 1) * LANES];
}

// Adds the groups' flows to each arc's running sum, one after another, so it does not matter where a batch ends.
extern "C" __global__ void add_flows(Int num_arcs, Int num_groups, const double* flows, double* sums) {
  const Int arc = (Int)blockIdx.x * THREADS + threadIdx.x;
  if (arc >= num_arcs) return;
  double sum = sums[arc];
  for (Int group = 0; group < num_groups; ++group) sum += flows[group * num_arcs + arc];
  sums[arc] = sum;
}
