// Listed pairs of any length.
//
// A matrix is cut into strips of columns, and a lane group fills a patch: some rows of some strips.
// The host lists the patches, and launches one only after those above and to the left of it. So a
// long pair can spread over many warps, and no block ever waits for another.
//
// In a band, a strip fills only the rows that the band crosses. The cells above and to the left of
// those take the score of two gaps, which reach any cell.
#include "listed.cuh"

// Of the strips from `first_strip` to before `last_strip`, the rows first_row + 1 to last_row.
struct Patch {
    int pair, first_strip, last_strip, first_row, last_row;
};

// A pair's offsets into the arrays of those names.
struct Room {
    long long edges, lanes;
};

// What a lane leaves for the patch below it.
struct LaneState {
    End end;
    Columns own;
};

// Ends are seen by rising row, so the first among equals stays.
__device__ inline void see_end(End& end, const Scheme& scheme, Exact tilted, int row, int column) {
    const Exact value = tilted - (Exact(row) + column) * Exact(scheme.tilt);
    if (value > end.value) end = {value, row, column};
}

struct PairVisitor : ListedVisitor {
    int rows_before, columns_before, watched_column;
    End end;

    __device__ void see_row(int row, const Columns& own, Edge&) {
        write_directions(row);
        if (!LOCAL && unsigned(watched_column) >= unsigned(COLUMNS)) return;
        const unsigned watched_mask = LOCAL ? 0 : 1u << watched_column;
        // Masks, not an index: registers cannot be indexed, so the row would move to memory.
        Word best = 0;
        int at = LOCAL ? 0 : watched_column;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            if (!LOCAL) best |= own.best[c] & -Word(watched_mask >> c & 1);
            else if (own.best[c] > best) best = own.best[c], at = c;
        }
        see_end(end, scheme, best, rows_before + row + 1, columns_before + at + 1);
    }
};

extern "C" __global__ void __launch_bounds__(MOST_THREADS, 1)
fill_pairs(Scheme scheme, Slab slab, const long long* __restrict__ table, const unsigned char* __restrict__ codes,
           const Pair* __restrict__ pairs, const Room* __restrict__ rooms, const Patch* __restrict__ patches,
           Edge* edges, LaneState* lanes, Directions* directions) {
    Table::copy_in(scheme, slab, table);
    const int index = slab.first + blockIdx.x * (blockDim.x / GROUP) + threadIdx.x / GROUP, lane = threadIdx.x % GROUP;
    const Patch patch = index < slab.last ? patches[index] : Patch{};
    const Pair& pair = pairs[patch.pair];
    const Room& room = rooms[patch.pair];
    const Recurrence recurrence(scheme);
    const int strips = most_in_the_warp(patch.last_strip - patch.first_strip);
#pragma unroll 1
    for (int strip = patch.first_strip; strip < patch.first_strip + strips; ++strip) {
        const Span span = Slab::span_of(pair, strip, patch.first_row, patch.last_row);
        const bool busy = strip < patch.last_strip && span.first < span.last;
        Rows<1> rows = {};
        Columns own = {};
        PairVisitor visitor = {{scheme}};
        LaneState* const state = lanes + room.lanes + strip * GROUP + lane;
        if (busy) {
            const int first = span.first, columns_before = strip * STRIP + lane * COLUMNS;
            rows = {{codes + pair.query + first}, edges + room.edges + (first - slab.first_row), first,
                    span.last - first, strip > 0, (strip + 1ll) * STRIP < pair.columns};
            const int reached = strip ? Slab::span_of(pair, strip - 1, first, span.last).last : span.last;
            for (int row = Plain<int>::larger(first, reached) + lane; row < span.last; row += GROUP)
                rows.edges[row - first] = recurrence.rim();
            if (first == 0) recurrence.start_at_top(own, columns_before);
            else if (first == Slab::top_of(pair, strip)) recurrence.start_at_rim(own);
            else own = state->own;
            visitor.table.take_columns(scheme, slab, codes, pair, 0, columns_before);
            visitor.rows_before = first;
            visitor.columns_before = columns_before;
            visitor.watched_column = scheme.free_query_end ? int(pair.columns) - 1 - columns_before : -1;
            visitor.end = first > slab.span_of(pair, strip).first ? state->end : End{NO_END};
#if TRACE
            visitor.directions = directions + directions_of(pair, slab, strip, first, lane);
#endif
        }
        __syncwarp();  // the first lane reads edges that others wrote
        sweep(own, rows, recurrence, visitor);
        if (busy) state->end = visitor.end, state->own = own;
    }
}

// One thread a pair: the best end so far among the slab's rows and the borders. A launch looks at the
// lanes from `first_lane` to before `last_lane`.
extern "C" __global__ void find_ends(Scheme scheme, Slab slab, int first_lane, int last_lane, const Pair* pairs,
                                     const Room* rooms, const LaneState* lanes, Outcome* outcomes) {
    const int index = slab.first + blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= slab.last) return;
    const Pair pair = pairs[index];
    const int rows = int(pair.rows), columns = int(pair.columns);
    const bool has_last_row = !LOCAL && rows <= slab.last_row;
    lanes += rooms[index].lanes;

    End end = {NO_END};
    if (first_lane) {
        end = {Exact(outcomes[index].value), int(outcomes[index].end_row), int(outcomes[index].end_column)};
    } else {
        const int column = LOCAL ? 0 : columns;
        if (slab.first_row == 0 && scheme.free_query_end) see_end(end, scheme, scheme.top_border(column), 0, column);
        if (has_last_row && scheme.free_target_end) see_end(end, scheme, scheme.left_border(rows), rows, 0);
    }
    for (int lane = first_lane; lane < last_lane && lane * COLUMNS < columns; ++lane) {
        const Span span = slab.span_of(pair, lane / GROUP);
        if (span.first >= span.last) continue;
        for (int c = 0; has_last_row && span.last == rows && c < COLUMNS; ++c) {
            const int column = lane * COLUMNS + c + 1;
            if (column == columns || (column < columns && scheme.free_target_end))
                see_end(end, scheme, lanes[lane].own.best[c], rows, column);
        }
        const End& own = lanes[lane].end;
        if (own.value > end.value || (own.value == end.value && own.row < end.row)) end = own;
    }
    outcomes[index] = outcome_of(end);
}
