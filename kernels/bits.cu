// Bit-parallel longest common subsequences and edit distances, as in backends/cpu/bits.py.
//
// A block shares one target's masks, and each thread takes one query. Rows go 32 at a time, so that
// their carries from word to word fit a register.
#include "values.cuh"

constexpr int BITS = 32, MOST_WORDS = 256;
// A word's masks fill the banks of shared memory. The last letter is for the rows past a query's end.
constexpr int LETTERS = 32, NO_LETTER = LETTERS - 1;

// A score is `step` for each residue of the two sequences that is no edit, less `gap_extend` for each.
struct Extent {
    long long step, gap_extend;
    int queries, rule, value_bytes;
};
struct Side {
    long long start, length, first_query, floor;
};

extern __shared__ unsigned shared_memory[];

// It takes four words at a time, since the carry between those is free.
struct Common {
    static constexpr int WORDS = 4;
    struct State {
        unsigned words[WORDS];
    };
    unsigned carries = 0;  // a row takes its own from the top, and leaves the next at the bottom

    __device__ static State start() { return {{~0u, ~0u, ~0u, ~0u}}; }
    __device__ void step(State& state, const unsigned* masks, int letter, int) {
        unsigned sums[WORDS], unmatched[WORDS];
#pragma unroll
        for (int k = 0; k < WORDS; ++k) {
            sums[k] = state.words[k] & masks[k * LETTERS + letter];
            unmatched[k] = state.words[k] & ~masks[k * LETTERS + letter];
        }
        asm("add.cc.u32 %0, %0, %0; addc.cc.u32 %1, %1, %5; addc.cc.u32 %2, %2, %6; addc.cc.u32 %3, %3, %7;"
            "addc.cc.u32 %4, %4, %8; addc.u32 %0, %0, 0;"
            : "+r"(carries), "+r"(sums[0]), "+r"(sums[1]), "+r"(sums[2]), "+r"(sums[3])
            : "r"(state.words[0]), "r"(state.words[1]), "r"(state.words[2]), "r"(state.words[3]));
#pragma unroll
        for (int k = 0; k < WORDS; ++k) state.words[k] = sums[k] | unmatched[k];
    }
    // A column past the target's end matches nothing, and so keeps its bit.
    __device__ static int total(const State& state, int) {
        return __popc(~state.words[0]) + __popc(~state.words[1]) + __popc(~state.words[2]) + __popc(~state.words[3]);
    }
};

struct Edits {
    static constexpr int WORDS = 1;
    struct State {
        unsigned rises, falls;
    };
    unsigned ups = ~0u, downs = 0;

    __device__ static State start() { return {~0u, 0}; }
    __device__ void step(State& state, const unsigned* masks, int letter, int row) {
        if (letter == NO_LETTER) return;
        const unsigned mask = masks[letter], up_in = ups >> row & 1, down_in = downs >> row & 1;
        const unsigned level = mask | state.falls, matches = mask | down_in;
        const unsigned same = (((matches & state.rises) + state.rises) ^ state.rises) | matches;
        unsigned up = state.falls | ~(same | state.rises), down = state.rises & same;
        ups = (ups & ~(1u << row)) | up >> (BITS - 1) << row;
        downs = (downs & ~(1u << row)) | down >> (BITS - 1) << row;
        up = up << 1 | up_in;
        down = down << 1 | down_in;
        state = {down | ~(level | up), up & level};
    }
    __device__ static int total(const State& state, int columns_left) {
        const unsigned real = columns_left < BITS ? (1u << columns_left) - 1 : ~0u;
        return __popc(state.rises & real) - __popc(state.falls & real);
    }
};

// As [word][letter], so that the threads of a warp read different banks. Each letter of a target has
// `partners`: a bit for every letter of a query that it matches.
__device__ inline void build_masks(const long long* partners, const unsigned char* target, int columns) {
    for (int word = threadIdx.x; word / Common::WORDS * Common::WORDS * BITS < columns; word += blockDim.x) {
        unsigned* const masks = shared_memory + word * LETTERS;
        for (int letter = 0; letter < LETTERS; ++letter) masks[letter] = 0;
        for (int bit = 0; bit < BITS && word * BITS + bit < columns; ++bit)
            for (int letters = int(partners[target[word * BITS + bit]]); letters; letters &= letters - 1)
                masks[__ffs(letters) - 1] |= 1u << bit;
    }
    __syncthreads();
}

// The total along the last row. Only the band of `paired` columns is sure to be filled.
template <typename Method>
__device__ inline int sweep(const unsigned char* query, int rows, int columns, int paired) {
    constexpr int WIDTH = Method::WORDS * BITS;
    const int parts = (columns + WIDTH - 1) / WIDTH;
    typename Method::State states[MOST_WORDS / Method::WORDS];
    for (int part = 0; part < parts; ++part) states[part] = Method::start();
    for (int first = 0; first < rows; first += BITS) {
        int own[BITS];
#pragma unroll
        for (int row = 0; row < BITS; ++row) own[row] = first + row < rows ? query[first + row] : NO_LETTER;
        const int leftmost = first - (rows - paired), rightmost = first + BITS + columns - paired;
        Method method;
#pragma unroll 1
        for (int part = leftmost > 0 ? leftmost / WIDTH : 0; part < parts && part * WIDTH < rightmost; ++part) {
            typename Method::State state = states[part];
#pragma unroll
            for (int row = 0; row < BITS; ++row)
                method.step(state, shared_memory + part * Method::WORDS * LETTERS, own[row], row);
            states[part] = state;
        }
    }
    int total = 0;
    for (int part = 0; part < parts; ++part) total += Method::total(states[part], columns - part * WIDTH);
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
    build_masks(partners, codes + target.start, columns);
    if (query_index < target.first_query || query_index >= extent.queries) return;

    const Side query = queries[query_index];
    const int rows = int(query.length);
    long long value = 0;
    if (extent.step) {
        const int edits = rows + sweep<Edits>(codes + query.start, rows, columns, 0);
        value = (query.length + columns - edits) * extent.step - (query.length + columns) * extent.gap_extend;
    } else {
        const long long floor = pair_floor(extent.rule, target.floor, query.floor);
        if (floor <= rows && floor <= columns)
            value = sweep<Common>(codes + query.start, rows, columns, int(floor));
    }
    store_value(values, extent.value_bytes, target_index * extent.queries + query_index, value);
}
