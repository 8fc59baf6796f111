// Bit-parallel longest common subsequences and edit distances, as in backends/cpu/bits.py.
//
// A block shares one target's masks, and each thread takes one query. Rows go 32 at a time, so that
// their carries from word to word fit a register.
#include "values.cuh"

constexpr int BITS = 32, MOST_WORDS = 256;

// A score is `step` for each residue of the two sequences that is no edit, less `gap_extend` for each.
struct Extent {
    long long step, gap_extend;
    int queries, letters, rule, value_bytes;
};
struct Side {
    long long start, length, first_query, floor;
};

extern __shared__ unsigned shared_memory[];

struct Common {
    using State = unsigned;
    unsigned carries = 0;

    __device__ static State start() { return ~0u; }
    __device__ void step(State& state, unsigned mask, int row) {
        const unsigned long long sum = (unsigned long long)state + (state & mask) + (carries >> row & 1);
        carries = (carries & ~(1u << row)) | unsigned(sum >> BITS) << row;
        state = unsigned(sum) | (state & ~mask);
    }
    __device__ static int total(State state, unsigned real) { return __popc(~state & real); }
};

struct Edits {
    struct State {
        unsigned rises, falls;
    };
    unsigned ups = ~0u, downs = 0;

    __device__ static State start() { return {~0u, 0}; }
    __device__ void step(State& state, unsigned mask, int row) {
        const unsigned up_in = ups >> row & 1, down_in = downs >> row & 1;
        const unsigned level = mask | state.falls, matches = mask | down_in;
        const unsigned same = (((matches & state.rises) + state.rises) ^ state.rises) | matches;
        unsigned up = state.falls | ~(same | state.rises), down = state.rises & same;
        ups = (ups & ~(1u << row)) | up >> (BITS - 1) << row;
        downs = (downs & ~(1u << row)) | down >> (BITS - 1) << row;
        up = up << 1 | up_in;
        down = down << 1 | down_in;
        state = {down | ~(level | up), up & level};
    }
    __device__ static int total(State state, unsigned real) {
        return __popc(state.rises & real) - __popc(state.falls & real);
    }
};

// As [word][letter], so that the threads of a warp read different banks. Each letter of a target has
// `partners`: a bit for every letter of a query that it matches.
__device__ inline void build_masks(const Extent& extent, const long long* partners, const unsigned char* target,
                                   int columns) {
    for (int word = threadIdx.x; word * BITS < columns; word += blockDim.x) {
        unsigned* const masks = shared_memory + word * extent.letters;
        for (int letter = 0; letter < extent.letters; ++letter) masks[letter] = 0;
        for (int bit = 0; bit < BITS && word * BITS + bit < columns; ++bit)
            for (int letters = int(partners[target[word * BITS + bit]]); letters; letters &= letters - 1)
                masks[__ffs(letters) - 1] |= 1u << bit;
    }
    __syncthreads();
}

// The total along the last row. Only the band of `paired` columns is sure to be filled.
template <typename Method>
__device__ inline int sweep(const unsigned char* query, int rows, int columns, int letters, int paired) {
    const int words = (columns + BITS - 1) / BITS;
    typename Method::State states[MOST_WORDS];
    for (int word = 0; word < words; ++word) states[word] = Method::start();
    for (int first = 0; first < rows; first += BITS) {
        int own[BITS];
#pragma unroll
        for (int row = 0; row < BITS; ++row) own[row] = first + row < rows ? query[first + row] : -1;
        const int leftmost = first - (rows - paired), rightmost = first + BITS + columns - paired;
        Method method;
        for (int word = leftmost > 0 ? leftmost / BITS : 0; word < words && word * BITS < rightmost; ++word) {
            typename Method::State state = states[word];
#pragma unroll
            for (int row = 0; row < BITS; ++row)
                if (own[row] >= 0) method.step(state, shared_memory[word * letters + own[row]], row);
            states[word] = state;
        }
    }
    int total = 0;
    for (int word = 0; word < words; ++word) {
        const int left = columns - word * BITS;
        total += Method::total(states[word], left < BITS ? (1u << left) - 1 : ~0u);
    }
    return total;
}

// With a `step`, the tile's scores. Otherwise its LCS lengths, exact where they reach their floors.
extern "C" __global__ void compare_bits(Extent extent, const unsigned char* __restrict__ codes,
                                        const long long* __restrict__ partners, const Side* __restrict__ queries,
                                        const Side* __restrict__ targets, void* values) {
    const int blocks_per_target = (extent.queries + blockDim.x - 1) / blockDim.x;
    const long long target_index = blockIdx.x / blocks_per_target;
    const int first = blockIdx.x % blocks_per_target * blockDim.x, query_index = first + threadIdx.x;
    const Side target = targets[target_index];
    if (first + int(blockDim.x) <= target.first_query) return;
    const int columns = int(target.length);
    build_masks(extent, partners, codes + target.start, columns);
    if (query_index < target.first_query || query_index >= extent.queries) return;

    const Side query = queries[query_index];
    const int rows = int(query.length);
    long long value = 0;
    if (extent.step) {
        const int edits = rows + sweep<Edits>(codes + query.start, rows, columns, extent.letters, 0);
        value = (query.length + columns - edits) * extent.step - (query.length + columns) * extent.gap_extend;
    } else {
        const long long floor = pair_floor(extent.rule, target.floor, query.floor);
        if (floor <= rows && floor <= columns)
            value = sweep<Common>(codes + query.start, rows, columns, extent.letters, int(floor));
    }
    store_value(values, extent.value_bytes, target_index * extent.queries + query_index, value);
}
