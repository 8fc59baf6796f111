// All the pairs of a tile. A block takes WAYS targets and one query for each of its lane groups.
//
// The block's groups share one profile of the targets' current strip, laid out as
// [query letter][load][slot][column of the load]. Shared memory serves 16-byte loads eight lanes at
// a time; those lanes have eight neighbouring slots, so whatever letters they read, no two meet in
// a bank. Groups of four lanes get two copies for that reason.
//
// If COUNTS, a value is the identities and then the paired columns of the path that tracing would take.
#include "ends.cuh"
#include "values.cuh"

constexpr int THREADS = 256, COUNT_BITS = 14;
// Left to choose (0), the compiler spills registers of the narrow shapes to fit one more block, and
// from sm_100 takes so many for the wide ones that only one block fits.
constexpr int RESIDENT_BLOCKS = sizeof(Word) > 4 || COUNTS ? 1 : COLUMNS > 20 && !LINEAR && __CUDA_ARCH__ < 1000 ? 0 : 2;
constexpr int SLOTS = GROUP < 8 ? 8 : GROUP;
constexpr int PER_LOAD = 16 / sizeof(Word);
constexpr int LOADS = COLUMNS / PER_LOAD;

struct alignas(16) Load {
    Word scores[PER_LOAD];
};
struct Query {
    long long start, length, edges;
};
// `values` is the place of the target's value with the first query.
struct Target {
    long long start, length, first_query, values;
};
struct Extent {
    long long edges_per_block_row, values_per_query;
    int queries, targets, value_bytes;
};

extern __shared__ Load shared_memory[];

struct TileVisitor {
    const Scheme& scheme;
    unsigned slot_bytes;
    Word highest;
    Counts counts;

    __device__ void start_row(const unsigned (&letters)[1], const Edge& left, Word (&scores)[COLUMNS]) {
        counts.start_row(scheme, left);
        const unsigned offset = letters[0] * unsigned(LOADS * SLOTS * sizeof(Load)) + slot_bytes;
        const Load* const row = (const Load*)((const char*)shared_memory + offset);
#pragma unroll
        for (int k = 0; k < LOADS; ++k) {
            const Load load = row[k * SLOTS];
#pragma unroll
            for (int c = 0; c < PER_LOAD; ++c) scores[k * PER_LOAD + c] = load.scores[c];
        }
    }
    __device__ void see_cell(int c, const Cell& cell) { counts.see_cell(c, cell); }
    __device__ void see_row(int, const Columns& own, Edge& outgoing) {
        counts.see_row(outgoing);
        if (LOCAL) highest = highest_with(highest, own);
    }
};

__device__ inline void build_profile(const Scheme& scheme, const long long* table,
                                     const unsigned char* codes, const Target (&ways)[2], int strip) {
#pragma unroll 1
    for (int entry = threadIdx.x; entry < scheme.letters * COLUMNS * SLOTS; entry += THREADS) {
        const int load = entry / PER_LOAD, letter = load / (LOADS * SLOTS);
        const int column = strip * STRIP + load % GROUP * COLUMNS
                           + load / SLOTS % LOADS * PER_LOAD + entry % PER_LOAD;
        Exact scores[2] = {};
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way) {
            const int code = column < ways[way].length ? codes[ways[way].start + column] : scheme.letters;
            scores[way] = scheme.entry(table, letter, code);
        }
        shared_memory[load].scores[entry % PER_LOAD] = Math::step(scores[0], scores[1]);
    }
}

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS)
align_tile(Scheme scheme, Extent extent, const long long* __restrict__ table,
           const unsigned char* __restrict__ codes, const Query* __restrict__ queries,
           const Target* __restrict__ targets, Edge* edges, void* values) {
    // The longest queries go first, so that the launch ends on short blocks.
    const int block_end = extent.queries - blockIdx.x * (THREADS / GROUP);
    const int query_index = block_end - 1 - threadIdx.x / GROUP, lane = threadIdx.x % GROUP;
    const int target_index = blockIdx.y * Math::WAYS;
    const int last_way = target_index + Math::WAYS <= extent.targets ? Math::WAYS - 1 : 0;
    const Target ways[2] = {targets[target_index], targets[target_index + last_way]};
    if (block_end <= ways[0].first_query) return;

    const bool needed = query_index >= ways[0].first_query;
    const Query query = queries[needed ? query_index : 0];
    const int strips = (int(ways[1].length) + STRIP - 1) / STRIP;
    Rows<1> rows = {{codes + query.start}, edges + blockIdx.y * extent.edges_per_block_row + query.edges,
                    0, needed ? int(query.length) : 0};
    const bool reads_last_column = !LOCAL && scheme.free_query_end;
    Ends ends[Math::WAYS];
#pragma unroll
    for (int way = 0; way < Math::WAYS; ++way) ends[way].start(scheme, way, rows.count, int(ways[way].length));

#pragma unroll 1
    for (int strip = 0; strip < strips; ++strip) {
        __syncthreads();
        build_profile(scheme, table, codes, ways, strip);
        __syncthreads();

        const int columns_before = strip * STRIP + lane * COLUMNS;
        const Recurrence recurrence(scheme);
        Columns own;
        recurrence.start_at_top(own, columns_before);
        // But for the 1, the compiler would work the slot out again in every step.
        TileVisitor visitor = {scheme, threadIdx.x % SLOTS * unsigned(sizeof(Load)) * scheme.one, Math::cell(0)};
        rows.reads_edges = strip > 0;
        rows.writes_edges = strip + 1 < strips || reads_last_column;
        sweep(own, rows, recurrence, visitor);
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way) {
            if (LOCAL) ends[way].best.improve({Math::read(visitor.highest, way)});
            else ends[way].see_last_row(recurrence, own, visitor.counts, columns_before);
        }
    }

    __syncwarp();  // every lane reads the edges that the last one wrote
#pragma unroll
    for (int way = 0; way < Math::WAYS; ++way) {
        if (reads_last_column) ends[way].see_last_column(Recurrence(scheme), rows.edges, strips * STRIP);
        const End end = ends[way].of_the_group();
        long long value = end.value;
        if (scheme.counts_identities) {
            const Exact score = end.value / Exact(scheme.pack) - (end.value % Exact(scheme.pack) < 0);
            value += score * (scheme.common_pack - scheme.pack);
        }
        if (COUNTS) value = value << COUNT_BITS | end.count;
        if (needed && lane == 0 && way <= last_way)
            store_value(values, extent.value_bytes,
                        targets[target_index + way].values + query_index * extent.values_per_query, value);
    }
}
