// The anti-diagonal wavefront.
//
// GROUP lanes share a strip of the matrix, each keeping COLUMNS columns in registers. At step t,
// lane l fills row t - l and hands its right edge to lane l + 1.
#pragma once
#include "scheme.cuh"
#if DIFFERENCES
#include "differences.cuh"
#else
#include "cells.cuh"
#endif

constexpr int STRIP = GROUP * COLUMNS;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

// The rows to fill, of one query or of one for each way. `edges` joins a strip to the next; the first
// reads the border instead.
template <int QUERIES>
struct Rows {
    const unsigned char* letters[QUERIES];
    Edge* edges;
    int first, count;
    bool reads_edges, writes_edges;
};

__device__ inline void copy_edge(const Edge& from, Edge& to) {
    if (LINEAR) to.best = from.best;
    else to = from;
}

__device__ inline Edge from_the_lane_before(const Edge& edge) {
    Edge left = {__shfl_up_sync(WHOLE_WARP, edge.best, 1, GROUP)};
    if (!LINEAR) left.right = __shfl_up_sync(WHOLE_WARP, edge.right, 1, GROUP);
#if COUNTS
    left.best_count = __shfl_up_sync(WHOLE_WARP, edge.best_count, 1, GROUP);
    left.right_count = __shfl_up_sync(WHOLE_WARP, edge.right_count, 1, GROUP);
#endif
    return left;
}

// Of a value that is the same throughout each group.
__device__ inline int most_in_the_warp(int value) {
    for (int distance = GROUP; distance < 32; distance *= 2)
        value = Plain<int>::larger(value, __shfl_xor_sync(WHOLE_WARP, value, distance));
    return value;
}

// The visitor starts a row by looking up its scores, and then sees each cell and the finished row.
// Every lane of the warp must call this, if only with no rows.
template <int QUERIES, typename Visitor>
__device__ inline void sweep(Columns& own, const Rows<QUERIES>& rows, const Recurrence& recurrence, Visitor& visitor) {
    const int lane = threadIdx.x % GROUP;
    const int steps = most_in_the_warp(rows.count ? rows.count + GROUP : 0);

    // The next row's letter and left edge are fetched one step ahead, to hide the latency. Edges
    // are written a step late: a branch after the cells makes the compiler repeat some of their work.
    const int last_edge_read = lane == 0 && rows.reads_edges ? rows.count - 1 : -1;
    const unsigned edges_to_write = lane == GROUP - 1 && rows.writes_edges ? rows.count : 0;
    unsigned letters[QUERIES];
    const unsigned char* next_letters[QUERIES];
#pragma unroll
    for (int query = 0; query < QUERIES; ++query) {
        letters[query] = rows.count ? rows.letters[query][0] : 0;
        next_letters[query] = rows.letters[query] + 1 - lane;
    }
    Edge incoming = recurrence.left_border(rows.first + 1), outgoing = {};
    if (last_edge_read >= 0) copy_edge(rows.edges[0], incoming);

    Edge* edge = rows.edges - lane;
    auto step = [&](int row, int ahead) {
        Edge left = from_the_lane_before(outgoing);
        if (edges_to_write > unsigned(row - 1)) copy_edge(outgoing, edge[ahead - 1]);
        if ((unsigned)row >= (unsigned)rows.count) return;
        if (lane == 0) left = incoming;

        Word scores[COLUMNS];
        visitor.start_row(letters, left, scores);
#pragma unroll
        for (int query = 0; query < QUERIES; ++query) letters[query] = next_letters[query][ahead];
        incoming = recurrence.border_below(incoming);
        if (row < last_edge_read) copy_edge(edge[ahead + 1], incoming);
        outgoing = recurrence.fill_row(own, left, scores, visitor);
        visitor.see_row(row, own, outgoing);
    };
#pragma unroll 1
    for (int row = -lane; row < steps - lane; row += 2, edge += 2) {
        step(row, 0);
        step(row + 1, 1);
#pragma unroll
        for (int query = 0; query < QUERIES; ++query) next_letters[query] += 2;
    }
}
