// Listed pairs that one lane group fills whole. It takes one for each way, and those have equally
// many rows. A pair that has no such twin takes both ways itself.
#include "listed.cuh"

// A local end's column rides below its value, so that one maximum finds both.
constexpr int PLACES = 16;

// The last pair has the most columns.
struct Twins {
    int pairs[2], strips, edges;
};

struct ShortVisitor : ListedVisitor {
    Word highest;
    int highest_row;

    __device__ void see_row(int row, const Columns& own, Edge&) {
        write_directions(row);
        if (LOCAL && !TRACE) highest = highest_with(highest, own);
        if (LOCAL && TRACE) {
            Columns placed;
#pragma unroll
            for (int c = 0; c < COLUMNS; ++c) placed.best[c] = own.best[c] * PLACES + (PLACES - 1 - c);
            const Word of_the_row = highest_with(placed.best[0], placed);
            if (of_the_row > (highest | (PLACES - 1))) highest = of_the_row, highest_row = row + 1;
        }
    }
    __device__ End local_end(int way, int columns_before) const {
        if (!TRACE) return {Math::read(highest, way)};
        return {Exact(highest / PLACES), highest_row, columns_before + PLACES - int(highest % PLACES)};
    }
};

// It gives an `Outcome` for each pair if TRACE, and otherwise just its value.
extern "C" __global__ void __launch_bounds__(MOST_THREADS, 1)
fill_twins(Scheme scheme, Slab slab, const long long* __restrict__ table, const unsigned char* __restrict__ codes,
           const Pair* __restrict__ pairs, const Twins* __restrict__ all_twins, Edge* edges, Directions* directions,
           void* results) {
    Table::copy_in(scheme, slab, table);
    const int index = slab.first + blockIdx.x * (blockDim.x / GROUP) + threadIdx.x / GROUP, lane = threadIdx.x % GROUP;
    const Twins twins = index < slab.last ? all_twins[index] : Twins{};
    const Recurrence recurrence(scheme);
    const bool reads_last_column = !LOCAL && scheme.free_query_end;
    Rows<Math::WAYS> rows = {{}, edges + twins.edges};
    Ends ends[Math::WAYS];
#pragma unroll
    for (int way = 0; way < Math::WAYS; ++way) {
        const Pair& pair = pairs[twins.pairs[way]];
        rows.letters[way] = codes + pair.query;
        ends[way].start(scheme, way, int(pair.rows), int(pair.columns));
    }

    const int most_strips = most_in_the_warp(twins.strips);
#pragma unroll 1
    for (int strip = 0; strip < most_strips; ++strip) {
        const int columns_before = strip * STRIP + lane * COLUMNS;
        Columns own;
        recurrence.start_at_top(own, columns_before);
        ShortVisitor visitor = {{scheme}, Math::cell(0)};
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way)
            visitor.table.take_columns(scheme, slab, codes, pairs[twins.pairs[way]], way, columns_before);
#if TRACE
        visitor.directions = directions + directions_of(pairs[twins.pairs[1]], slab, strip, 0, lane);
#endif
        rows.count = strip < twins.strips ? ends[0].rows : 0;
        rows.reads_edges = strip > 0;
        rows.writes_edges = strip + 1 < twins.strips || reads_last_column;
        sweep(own, rows, recurrence, visitor);
        __syncwarp();  // other lanes read the edges that the last one wrote
#pragma unroll
        for (int way = 0; way < Math::WAYS; ++way) {
            if (LOCAL) ends[way].best.improve(visitor.local_end(way, columns_before));
            else if (rows.count) ends[way].see_last_row(recurrence, own, Counts(), columns_before);
        }
    }

    if (index >= slab.last) return;
#pragma unroll
    for (int way = 0; way < Math::WAYS; ++way) {
        if (reads_last_column) ends[way].see_last_column(recurrence, rows.edges, twins.strips * STRIP);
        const End end = ends[way].of_the_group();
        if (lane == 0 && TRACE) static_cast<Outcome*>(results)[twins.pairs[way]] = outcome_of(end);
        if (lane == 0 && !TRACE) static_cast<long long*>(results)[twins.pairs[way]] = end.value;
    }
}
