// The pass of factors.py and labels.py for a GPU. No vertex is an ancestor of another at its own depth of the tree, so
// each launch takes one depth, and needs no barrier. layout.py lists the work, and passes.py launches it.
//
// An *entry* is side * slots + slot, and a *place* side * size + vertex. A label is a row of a table, whose columns are
// the hubs from `low` up to `low + width`.

#define OUT 0
#define IN 1
// The columns of a row that each thread keeps in its registers. As in layout.py.
#define TILE 8

// A number with its derivative, which the host reads as a complex number.
struct Dual {
  double value, slope;
};

static __device__ double plain(double x) { return x; }
static __device__ double plain(Dual x) { return x.value; }
static __device__ Dual operator+(Dual x, Dual y) { return {x.value + y.value, x.slope + y.slope}; }
static __device__ Dual operator*(Dual x, Dual y) { return {x.value * y.value, x.value * y.slope + x.slope * y.value}; }
static __device__ Dual team_sum(Dual x) { return {team_sum(x.value), team_sum(x.slope)}; }
static __device__ void add_to(double* sum, double x) { atomicAdd(sum, x); }
static __device__ void add_to(Dual* sum, Dual x) { add_to(&sum->value, x.value), add_to(&sum->slope, x.slope); }

// The weight of going round some loops any number of times.
static __device__ double repeats(double loops) { return 1 / (1 - loops); }
static __device__ Dual repeats(Dual loops) {
  const double value = repeats(loops.value);
  return {value, value * value * loops.slope};
}

static __device__ Int team_number() { return (Int)blockIdx.x * TEAMS + threadIdx.x / LANES; }
static __device__ int least(int x, int y) { return x < y ? x : y; }

// The slot that joins the upper ends of two slots of one vertex, whose slots end at `stop`. The nearer end has all the
// later neighbours of that vertex beyond it, and at most one at each level, so in a dense part nothing is left to search.
static __device__ int joining(int near, int far, int stop, const int* start, const int* upper, const int* level) {
  const int vertex = upper[near], own = start[vertex];
  if (near == far) return own;
  const int wanted = level[far];
  int low = own + far - near, high = least(own + level[near] - wanted, start[vertex + 1] - (stop - far));
  while (low < high) {
    const int middle = (low + high) / 2;
    if (level[middle] > wanted) low = middle + 1;
    else high = middle;
  }
  return low;
}

template <typename Number>
static __device__ void eliminate_slot(int slot, int slots, int size, const int* lower, const int* start,
                                      const int* upper, const int* level, Number* weights, double* reach) {
  const int lane = threadIdx.x % LANES, vertex = lower[slot], stop = start[vertex + 1];
  if (slot + lane >= stop) return;
  const Number again = repeats(weights[start[vertex]]);
  const Number rising = weights[slot] * again, falling = weights[slots + slot] * again;
  if (lane == 0 && plain(rising) > 0) add_to(&reach[upper[slot]], plain(rising) * reach[vertex]);
  if (lane == 0 && plain(falling) > 0) add_to(&reach[size + upper[slot]], plain(falling) * reach[size + vertex]);
  for (int far = slot + lane; far < stop; far += LANES) {
    const Number up = falling * weights[far], down = far > slot ? rising * weights[slots + far] : Number{};
    if (plain(up) == 0 && plain(down) == 0) continue;
    const int shortcut = joining(slot, far, stop, start, upper, level);
    if (plain(up) != 0) add_to(&weights[shortcut], up);
    if (plain(down) != 0) add_to(&weights[slots + shortcut], down);
  }
}

// From the leaves up: a team adds the ways through a vertex, in or out by one listed slot, to the shortcuts above.
// `reach` starts as 1, and gets the weight of all walks that rise to each vertex (OUT), and that fall from it (IN).
extern "C" __global__ void eliminate(Int first, Int count, Int sloped, Int slots, Int size, const int* listed,
                                     const int* lower, const int* start, const int* upper, const int* level,
                                     double* weights, double* reach) {
  if (team_number() >= count) return;
  const int slot = listed[first + team_number()];
  if (sloped) eliminate_slot(slot, slots, size, lower, start, upper, level, (Dual*)weights, reach);
  else eliminate_slot(slot, slots, size, lower, start, upper, level, weights, reach);
}

// A team's part of a row: some of its terms, and LANES * TILE of its columns, up to `end`.
struct Task {
  int row, from, to, column, end;
  bool shared, idle;

  __device__ Task(Int first, Int tiles, Int low, Int width, const int* tasks, const int* length) {
    const int* task = tasks + 4 * (first + team_number() / tiles);
    const int tile_start = team_number() % tiles * LANES * TILE;
    row = task[0], end = least(length[row] - low, width), idle = tile_start >= end;
    column = tile_start + threadIdx.x % LANES;
    if (!idle) from = task[1], to = task[2], shared = task[3];
  }

  // A row that several tasks share was cleared beforehand.
  template <typename Number>
  __device__ void store(const Number* sums, Number* cells) const {
#pragma unroll
    for (int k = 0; k < TILE; ++k) {
      if (column + k * LANES >= end) break;
      if (shared) add_to(&cells[column + k * LANES], sums[k]);
      else cells[column + k * LANES] = sums[k];
    }
  }
};

template <typename Number>
static __device__ void label_row(const Task& task, int low, Int width, const int* row_of, const int* upper,
                                 const int* level, const Number* values, Number* labels) {
  Number sums[TILE] = {};
  for (int entry = task.from; entry < task.to; ++entry) {
    const Number weight = values[entry];
    if (!(plain(weight) > 0)) continue;
    const int row = row_of[upper[entry]], last = level[entry] - low;
#pragma unroll
    for (int k = 0; k < TILE; ++k) {
      const int column = task.column + k * LANES;
      if (row == task.row && column == last) sums[k] = sums[k] + weight;
      if (row != task.row && column <= last && column < task.end)
        sums[k] = sums[k] + weight * labels[row * width + column];
    }
  }
  task.store(sums, labels + task.row * width);
}

// From the root down: each label is the weighted sum of those of its vertex's later neighbours.
extern "C" __global__ void label(Int first, Int count, Int tiles, Int sloped, Int low, Int width, const int* tasks,
                                 const int* length, const int* row_of, const int* upper, const int* level,
                                 const double* values, double* labels) {
  if (team_number() >= count * tiles) return;
  const Task task(first, tiles, low, width, tasks, length);
  if (task.idle) return;
  if (sloped) label_row(task, low, width, row_of, upper, level, (const Dual*)values, (Dual*)labels);
  else label_row(task, low, width, row_of, upper, level, values, labels);
}

template <typename Number>
static __device__ void add_product(int end, const Number* first, const Number* second, Number* sum) {
  Number total = {};
  for (int column = threadIdx.x % LANES; column < end; column += LANES) total = total + first[column] * second[column];
  total = team_sum(total);
  if (threadIdx.x % LANES == 0) *sum = *sum + total;
}

// A team adds the dot product of a pair's two labels to its sum. `pairs` has their rows, and their hubs in common.
extern "C" __global__ void meet(Int count, Int sloped, Int low, Int width, const int* pairs, const double* labels,
                                double* sums) {
  const Int pair = team_number();
  if (pair >= count) return;
  const int end = least(pairs[3 * pair + 2] - low, width);
  if (end <= 0) return;
  const Int out = pairs[3 * pair + OUT] * width, in = pairs[3 * pair + IN] * width;
  if (sloped) add_product(end, (const Dual*)labels + out, (const Dual*)labels + in, (Dual*)sums + pair);
  else add_product(end, labels + out, labels + in, sums + pair);
}

// From the leaves up: a row's pull, the derivative of the sum of trips * ln(pair's sum) by its label, comes from its
// pairs and from the rows that were made of it. Terms below `arcs` are those rows' entries, and the others 2 * pair +
// the side of the partner. `slopes` gets the derivative by each entry's value.
extern "C" __global__ void pull(Int first, Int count, Int tiles, Int depth, Int low, Int width, Int arcs,
                                const int* tasks, const int* length, const int* own_entry, const int* row_of,
                                const int* terms, const int* lower, const int* pairs, const double* shares,
                                const double* values, const double* labels, double* pulls, double* slopes) {
  if (team_number() >= count * tiles) return;
  const Task task(first, tiles, low, width, tasks, length);
  if (task.idle) return;
  const bool from_pairs = task.from >= arcs;
  double sums[TILE] = {}, own[TILE] = {};
#pragma unroll
  for (int k = 0; k < TILE; ++k)
    if (!from_pairs && task.column + k * LANES < task.end) own[k] = labels[task.row * width + task.column + k * LANES];

  // All lanes of a team go round this loop together.
  for (int i = task.from; i < task.to; ++i) {
    const int term = terms[i];
    const double weight = from_pairs ? shares[term / 2] : values[term];
    if (weight == 0) continue;
    const int* pair = pairs + (from_pairs ? 3 * (Int)(term / 2) : 0);
    const int row = from_pairs ? pair[term % 2] : row_of[lower[term]];
    if (row < 0) continue;
    const int end = least((from_pairs ? pair[2] : length[row]) - low, task.end);
    const double* other = (from_pairs ? labels : pulls) + row * width;
    double product = 0;
#pragma unroll
    for (int k = 0; k < TILE; ++k) {
      if (task.column + k * LANES >= end) break;
      const double cell = other[task.column + k * LANES];
      sums[k] += weight * cell, product += own[k] * cell;
    }
    if (from_pairs) continue;
    product = team_sum(product);
    if (threadIdx.x % LANES == 0) add_to(&slopes[term], product);
  }
#pragma unroll
  for (int k = 0; k < TILE; ++k)
    if (task.column + k * LANES == depth - low) add_to(&slopes[own_entry[task.row]], sums[k]);
  task.store(sums, pulls + task.row * width);
}

// From the root down, `eliminate` backwards: `slopes` become the derivatives by the weights from before the division by
// 1 - loops. On entry, those of the vertices' own slots already are, as far as the labels go.
extern "C" __global__ void restore(Int first, Int count, Int slots, const int* listed, const int* lower,
                                   const int* start, const int* upper, const int* level, const double* values,
                                   double* slopes) {
  if (team_number() >= count) return;
  const int slot = listed[first + team_number()], vertex = lower[slot], own = start[vertex], stop = start[vertex + 1];
  double rising = 0, falling = 0;
  for (int other = own + 1 + threadIdx.x % LANES; other < stop; other += LANES) {
    const bool nearer = other < slot;
    const int shortcut = joining(nearer ? other : slot, nearer ? slot : other, stop, start, upper, level);
    // The walks that come in by the other slot and leave by this one, and those that go the opposite way.
    rising += values[slots + other] * slopes[(other > slot ? slots : 0) + shortcut];
    falling += values[other] * slopes[(nearer ? slots : 0) + shortcut];
  }
  rising = team_sum(rising), falling = team_sum(falling);
  if (threadIdx.x % LANES) return;
  const double again = values[own], in_label = again * slopes[slots + slot];
  slopes[slot] = rising += again * slopes[slot], slopes[slots + slot] = falling + in_label;
  add_to(&slopes[own], values[slot] * rising + values[slots + slot] * in_label);
}
