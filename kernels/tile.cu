// All the pairs of a tile. A block takes WAYS targets and one query for each of its lane groups.
//
// The block's groups share one profile of the targets' current strip, laid out as
// [query letter][load][slot][column of the load]. Shared memory serves 16-byte loads eight lanes at
// a time; those lanes have eight neighbouring slots, so whatever letters they read, no two meet in
// a bank. Groups of four lanes get two copies for that reason. Padding scores 0, so an alignment
// that runs into it keeps its score.
//
// If COUNTS, a value is the identities and then the paired columns of the path that tracing would take.
#include "values.cuh"
#include "wavefront.cuh"

constexpr int THREADS = 256;
// Left to choose (0), the compiler spills registers of the narrow shapes to fit one more block, and
// from sm_100 takes so many for the wide ones that only one block fits.
constexpr int RESIDENT_BLOCKS = sizeof(Word) > 4 ? 1 : COLUMNS > 20 && __CUDA_ARCH__ < 1000 ? 0 : 2;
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
    unsigned slot_bytes;
    Word tilt;
    // The best cell so far if LOCAL; otherwise the best in the lane's last column, tilted as the
    // latest row is.
    Word highest;
    // If COUNTS: the place of the target's last column in this lane, and the row of `highest`.
    int watched_column, highest_row;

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
    __device__ void see_cell(int, const Recurrence&, Word, Word, Word, Word) const {}
#if COUNTS
    __device__ Word watched(const Columns& own) const {
        Word found = 0;  // by masks, since registers cannot be indexed
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) found |= own.best[c] & -Word(c == watched_column);
        return found;
    }
    __device__ void see_row(int row, const Columns& own) {
        if (unsigned(watched_column) >= unsigned(COLUMNS)) return;
        const Word earlier = Math::add(highest, tilt);
        highest = Math::larger(earlier, watched(own));
        if (highest != earlier) highest_row = row + 1;
    }
#else
    __device__ void see_row(int, const Columns& own) {
        if (DIFFERENCES) return;
        if (!LOCAL) highest = Math::add_larger(highest, tilt, own.best[COLUMNS - 1]);
#pragma unroll
        for (int c = 0; LOCAL && c < COLUMNS; c += 2)
            highest = Math::largest(highest, own.best[c], own.best[c + 1]);
    }
#endif
};

__device__ inline void build_profile(const Scheme& scheme, const long long* table,
                                     const unsigned char* codes, const Target (&ways)[2], int strip) {
#pragma unroll 1
    for (int entry = threadIdx.x; entry < scheme.letters * COLUMNS * SLOTS; entry += THREADS) {
        const int load = entry / PER_LOAD, letter = load / (LOADS * SLOTS);
        const int column = strip * STRIP + load % GROUP * COLUMNS
                           + load / SLOTS % LOADS * PER_LOAD + entry % PER_LOAD;
        Exact scores[2] = {0, COUNTS};
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way) {
            const int code = column < ways[way].length ? codes[ways[way].start + column] : scheme.letters;
            scores[way] = Exact(table[letter * (scheme.letters + 1) + code] + scheme.bias);
        }
        shared_memory[load].scores[entry % PER_LOAD] = Math::step(scores[0], scores[1]);
    }
}

#if COUNTS
constexpr int COUNT_BITS = 14, PLACE_BITS = 18;
// From the top: an end's value, how early it comes among the ends, and its count.
using Result = long long;
#else
using Result = Exact;
#endif

// One pair's best end so far, as this lane knows it. `corner` is the last row's value at the end of
// the strips so far.
struct Ends {
    Result best;
    Exact corner;
};

__device__ inline bool may_end(const Scheme& scheme, int column, int columns) {
    return column == columns || (column < columns ? scheme.free_target_end : scheme.free_query_end);
}

#if DIFFERENCES
// The sum over the group's earlier lanes. `sum` becomes that over all of them.
__device__ inline int sum_before(int& sum) {
    int before = 0;
    for (int distance = 1; distance < GROUP; distance *= 2) {
        const int other = __shfl_xor_sync(WHOLE_WARP, sum, distance);
        if (threadIdx.x & distance) before += other;
        sum += other;
    }
    return before;
}

// Add up the runs along the last row.
__device__ inline void see_last_row(Ends& ends, const Recurrence& recurrence, const Columns& own,
                                    const TileVisitor&, int way, int, int columns, int columns_before) {
    int sum = 0;
#pragma unroll
    for (int c = 0; c < COLUMNS; ++c) sum += recurrence.step_of(own.best[c] - recurrence.bias, way);
    int value = ends.corner + sum_before(sum);
    ends.corner += sum;
#pragma unroll
    for (int c = 0; c < COLUMNS; ++c) {
        value += recurrence.step_of(own.best[c] - recurrence.bias, way);
        if (may_end(recurrence.scheme, columns_before + c + 1, columns) && value > ends.best) ends.best = value;
    }
}

// Walk up the last column by the rises that the last strip left, a stretch of rows for each lane.
__device__ inline void see_last_column(Ends& ends, const Recurrence& recurrence, const Rows& rows, int way) {
    const int stretch = (rows.count + GROUP - 1) / GROUP, bottom = rows.count - int(threadIdx.x % GROUP) * stretch;
    int sum = 0, highest = 0;
#pragma unroll 1
    for (int row = bottom - 1; row >= 0 && row >= bottom - stretch; --row) {
        sum -= recurrence.step_of(rows.edges[row].best, way);
        if (sum > highest) highest = sum;
    }
    ends.best = Plain<int>::larger(ends.best, ends.corner + sum_before(sum) + highest);
}
#elif COUNTS
// Among equals the high road ends in the least row and then column, and the low road the other way.
__device__ inline Result ranked(Exact value, unsigned count, int row, int column, int rows, int columns) {
    const int place = Math::LOW_ROAD ? (column < columns ? column : columns + row) : (row < rows ? row : rows + column);
    return Result(Math::step(value, unsigned((1 << PLACE_BITS) - 1 - place) << COUNT_BITS | count));
}

__device__ inline void see_last_row(Ends& ends, const Recurrence& recurrence, const Columns& own,
                                    const TileVisitor& visitor, int, int rows, int columns, int columns_before) {
    const Scheme& scheme = recurrence.scheme;
#pragma unroll
    for (int c = 0; c < COLUMNS; ++c) {
        const int column = columns_before + c + 1;
        const bool whole_column = c == visitor.watched_column;
        const Word cell = whole_column ? visitor.highest : own.best[c];
        const Result end = ranked(Math::read(cell, 0) - (rows + column) * Exact(scheme.tilt), unsigned(cell),
                                  whole_column ? visitor.highest_row : rows, column, rows, columns);
        if (column <= columns && may_end(scheme, column, columns) && end > ends.best) ends.best = end;
    }
}
#else
__device__ inline void see_last_row(Ends& ends, const Recurrence& recurrence, const Columns& own,
                                    const TileVisitor& visitor, int way, int rows, int columns, int columns_before) {
    const Scheme& scheme = recurrence.scheme;
    const Word highest = visitor.highest;
    if (LOCAL) ends.best = Plain<Exact>::larger(ends.best, Math::read(highest, way));
#pragma unroll
    for (int c = 0; !LOCAL && c < COLUMNS; ++c) {
        const int column = columns_before + c + 1;
        const bool whole_column = c == COLUMNS - 1 && scheme.free_query_end && column >= columns;
        const Exact value = Math::read(whole_column ? highest : own.best[c], way)
                            - (rows + column) * Exact(scheme.tilt);
        if (may_end(scheme, column, columns)) ends.best = Plain<Exact>::larger(ends.best, value);
    }
}
#endif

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
    Rows rows = {codes + query.start, edges + blockIdx.y * extent.edges_per_block_row + query.edges,
                 0, needed ? int(query.length) : 0, false, false};

    // Ending in the left border is allowed where the target's end is free, and is otherwise ruled out.
    const Exact left_end = scheme.left_border(rows.count) - rows.count * Exact(scheme.tilt);
    const Result no_end = -(Result(1) << (8 * sizeof(Result) - 2)) * 2;
    Ends at_left = {scheme.free_target_end ? left_end : no_end, left_end};
#if COUNTS
    if (scheme.free_target_end) at_left.best = ranked(left_end, 0, rows.count, 0, rows.count, int(ways[0].length));
#endif
    Ends ends[2] = {at_left, at_left};
    const bool reads_last_column = DIFFERENCES && scheme.free_query_end;

#pragma unroll 1
    for (int strip = 0; strip < strips; ++strip) {
        __syncthreads();
        build_profile(scheme, table, codes, ways, strip);
        __syncthreads();

        const int columns_before = strip * STRIP + lane * COLUMNS;
        const Recurrence recurrence(scheme);
        Columns own;
        recurrence.start_at_top(own, columns_before);
        TileVisitor visitor = {threadIdx.x % SLOTS * unsigned(sizeof(Load)),
                               both_ways(scheme.tilt), own.best[COLUMNS - 1]};
#if COUNTS
        visitor.watched_column = scheme.free_query_end ? int(ways[0].length) - 1 - columns_before : -1;
        visitor.highest = visitor.watched(own);
#endif
        rows.reads_edges = strip > 0;
        rows.writes_edges = strip + 1 < strips || reads_last_column;
        sweep(own, rows, recurrence, visitor);
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way)
            see_last_row(ends[way], recurrence, own, visitor, way, rows.count,
                         int(ways[way].length), columns_before);
    }
#if DIFFERENCES
    if (reads_last_column) {
        __syncthreads();
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way) see_last_column(ends[way], Recurrence(scheme), rows, way);
    }
#endif

#pragma unroll
    for (int way = 0; way < Math::WAYS; ++way) {
        Result best = ends[way].best;
        for (int distance = 1; distance < GROUP; distance *= 2)
            best = Plain<Result>::larger(best, __shfl_xor_sync(WHOLE_WARP, best, distance));
#if COUNTS
        const Exact result = Math::read(best, 0);
#else
        const Exact result = best;
#endif
        long long value = result;
        if (scheme.counts_identities) {
            const Exact score = result / Exact(scheme.pack) - (result % Exact(scheme.pack) < 0);
            value += score * (scheme.common_pack - scheme.pack);
        }
#if COUNTS
        value = value << COUNT_BITS | (best & ((1 << COUNT_BITS) - 1));
#endif
        if (needed && lane == 0 && way <= last_way)
            store_value(values, extent.value_bytes,
                        targets[target_index + way].values + query_index * extent.values_per_query, value);
    }
}
