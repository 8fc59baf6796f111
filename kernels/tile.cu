// All the pairs of a tile. A block takes WAYS targets and one query for each of its lane groups.
//
// The block's groups share one profile of the targets' current strip, laid out as
// [query letter][load][slot][column of the load]. Shared memory serves 16-byte loads eight lanes at
// a time; those lanes have eight neighbouring slots, so whatever letters they read, no two meet in
// a bank. Groups of four lanes get two copies for that reason. Padding scores 0, so an alignment
// that runs into it keeps its score.
#include "wavefront.cuh"

constexpr int THREADS = 256;
// Left to choose (0), the compiler spills registers of the narrow shapes to fit one more block.
constexpr int RESIDENT_BLOCKS = COLUMNS > 16 ? 0 : sizeof(Word) == 4 ? 2 : 1;
constexpr int SLOTS = GROUP < 8 ? 8 : GROUP;
constexpr int PER_LOAD = 16 / sizeof(Word);
constexpr int LOADS = COLUMNS / PER_LOAD;

struct alignas(16) Load {
    Word scores[PER_LOAD];
};
struct Query {
    long long start, length, edges;
};
struct Target {
    long long start, length, first_query;
};
struct Extent {
    long long edges_per_block_row;
    int queries, targets;
};

extern __shared__ Load shared_memory[];

struct TileVisitor {
    unsigned slot_bytes;
    Word slope;
    // The best cell so far if LOCAL; otherwise the best in the lane's last column, tilted as the
    // latest row is.
    Word highest;

    __device__ void look_up(unsigned letter, Word (&scores)[COLUMNS]) const {
        const unsigned offset = letter * unsigned(LOADS * SLOTS * sizeof(Load)) + slot_bytes;
        const Load* const row = (const Load*)((const char*)shared_memory + offset);
#pragma unroll
        for (int k = 0; k < LOADS; ++k) {
            const Load load = row[k * SLOTS];
#pragma unroll
            for (int c = 0; c < PER_LOAD; ++c) scores[k * PER_LOAD + c] = load.scores[c];
        }
    }
    __device__ void see_cell(int, const Gaps&, Word, Word, Word, Word) const {}
    __device__ void see_row(int, const Columns& own) {
        if (!LOCAL) highest = Math::add_larger(highest, slope, own.best[COLUMNS - 1]);
#pragma unroll
        for (int c = 0; LOCAL && c < COLUMNS; c += 2)
            highest = Math::largest(highest, own.best[c], own.best[c + 1]);
    }
};

__device__ inline void build_profile(const Scheme& scheme, const long long* table,
                                     const unsigned char* codes, const Target (&ways)[2], int strip) {
#pragma unroll 1
    for (int entry = threadIdx.x; entry < scheme.letters * COLUMNS * SLOTS; entry += THREADS) {
        const int load = entry / PER_LOAD, letter = load / (LOADS * SLOTS);
        const int column = strip * STRIP + load % GROUP * COLUMNS
                           + load / SLOTS % LOADS * PER_LOAD + entry % PER_LOAD;
        Exact scores[2] = {0, 0};
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way) {
            const int code = column < ways[way].length ? codes[ways[way].start + column] : scheme.letters;
            scores[way] = Exact(table[letter * (scheme.letters + 1) + code]);
        }
        shared_memory[load].scores[entry % PER_LOAD] = Math::step(scores[0], scores[1]);
    }
}

// The best end among a lane's columns, once its last row is filled.
__device__ inline Exact best_end(Exact best, const Scheme& scheme, const Columns& own, Word highest,
                                 int way, int rows, int columns, int columns_before) {
    if (LOCAL) return Plain<Exact>::larger(best, Math::read(highest, way));
#pragma unroll
    for (int c = 0; c < COLUMNS; ++c) {
        const int column = columns_before + c + 1;
        const bool whole_column = c == COLUMNS - 1 && scheme.free_query && column >= columns;
        const Exact value = Math::read(whole_column ? highest : own.best[c], way)
                            - (rows + column) * Exact(scheme.tilt);
        if (column == columns || (column < columns ? scheme.free_target : scheme.free_query))
            best = Plain<Exact>::larger(best, value);
    }
    return best;
}

extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS)
align_tile(Scheme scheme, Extent extent, const long long* __restrict__ table,
           const unsigned char* __restrict__ codes, const Query* __restrict__ queries,
           const Target* __restrict__ targets, Edge* edges, long long* values) {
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
    Rows rows = {codes + query.start, edges + blockIdx.y * extent.edges_per_block_row + query.edges,
                 0, needed ? int(query.length) : 0, false, false};

    // Ending in the left border is allowed where the target is free, and is otherwise ruled out.
    const Exact left_end = scheme.border(rows.count, scheme.free_query) - rows.count * Exact(scheme.tilt);
    const Exact no_end = -(Exact(1) << (8 * sizeof(Exact) - 2)) * 2;
    Exact results[2] = {scheme.free_target ? left_end : no_end, scheme.free_target ? left_end : no_end};

#pragma unroll 1
    for (int strip = 0; strip < strips; ++strip) {
        __syncthreads();
        build_profile(scheme, table, codes, ways, strip);
        __syncthreads();

        const int columns_before = strip * STRIP + lane * COLUMNS;
        Columns own;
        start_at_top(own, scheme, columns_before);
        TileVisitor visitor = {threadIdx.x % SLOTS * unsigned(sizeof(Load)),
                               both_ways(scheme.slope), own.best[COLUMNS - 1]};
        rows.reads_edges = strip > 0;
        rows.writes_edges = strip + 1 < strips;
        sweep(own, rows, scheme, visitor);
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way)
            results[way] = best_end(results[way], scheme, own, visitor.highest, way, rows.count,
                                    int(ways[way].length), columns_before);
    }

#pragma unroll
    for (int way = 0; way < Math::WAYS; ++way) {
        Exact result = results[way];
        for (int distance = 1; distance < GROUP; distance *= 2)
            result = Plain<Exact>::larger(result, __shfl_xor_sync(WHOLE_WARP, result, distance));
        long long value = result;
        if (scheme.counts_identities) {
            const Exact score = result / Exact(scheme.pack) - (result % Exact(scheme.pack) < 0);
            value += score * (scheme.common_pack - scheme.pack);
        }
        if (needed && lane == 0 && way <= last_way)
            values[(long long)(target_index + way) * extent.queries + query_index] = value;
    }
}
