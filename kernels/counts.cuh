// If COUNTS, each cell and gap has a count: the paired columns on the path that tracing would take
// to it. Ties go by the high road, or else by the LOW_ROAD, which is its mirror image.
#pragma once
#include "scheme.cuh"

#if COUNTS
struct Counts {
    Word best[COLUMNS], down[COLUMNS], corner, matched[COLUMNS], right;

    static __device__ int read(Word word, int way) { return Math::WAYS == 1 ? word : word >> 16 * way & 0xffff; }
    static __device__ int at(const Edge& edge, int way) { return read(edge.best_count, way); }
    __device__ int at(int c, int way) const { return read(best[c], way); }

    __device__ void start_row(const Scheme& scheme, const Edge& left) {
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) matched[c] = scheme.plus(c ? best[c - 1] : corner, both_ways(1));
        corner = left.best_count;
        right = left.right_count;
    }
    __device__ void see_cell(int c, const Cell& cell) {
        // The road takes this gap if it can, and stays in it. It takes the other only if it must.
        Word &liked = LOW_ROAD ? right : down[c], &other = LOW_ROAD ? down[c] : right;
        const Word liked_gap = LOW_ROAD ? cell.right : cell.down, other_gap = LOW_ROAD ? cell.down : cell.right;
        best[c] = Math::choose(liked_gap, cell.best, liked, Math::choose(cell.matched, cell.best, matched[c], other));
        liked = Math::choose(liked_gap, cell.opened, liked, best[c]);
        other = Math::choose(cell.opened, other_gap, best[c], other);
    }
    __device__ void see_row(Edge& outgoing) const {
        outgoing.best_count = best[COLUMNS - 1];
        outgoing.right_count = right;
    }
};
#else
struct Counts {
    static __device__ int at(const Edge&, int) { return 0; }
    __device__ int at(int, int) const { return 0; }
    __device__ void start_row(const Scheme&, const Edge&) {}
    __device__ void see_cell(int, const Cell&) {}
    __device__ void see_row(Edge&) const {}
};
#endif
