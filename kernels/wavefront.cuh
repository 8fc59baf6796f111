// The recurrence, and the anti-diagonal wavefront that runs it.
//
// GROUP lanes share a strip of the matrix, each keeping COLUMNS columns in registers. At step t,
// lane l fills row t - l and hands its right edge to lane l + 1.
//
//     best[i, j]  = max(best[i-1, j-1] + score, down[i-1, j], right[i, j-1])   (and 0, if LOCAL)
//     down[i, j]  = max(down[i-1, j] - extend,  best[i, j] - open)
//     right[i, j] = max(right[i, j-1] - extend, best[i, j] - open)
//
// Unless LOCAL, cell (i, j) is tilted by (i + j) * extend, which makes extending a gap free.
#pragma once
#include "arithmetic.cuh"

constexpr int STRIP = GROUP * COLUMNS;
constexpr unsigned WHOLE_WARP = 0xffffffffu;

// Costs are already multiplied by `pack`. `opening` is tilt - gap_open, and `slope` the rise of the
// left border; worked out here, the compiler would redo them in the loop.
struct Scheme {
    long long gap_open, gap_extend, tilt, opening, slope, pack, common_pack;
    int letters, free_query, free_target, counts_identities;

    // The tilted score of the cell `position` steps along the top or left border.
    __device__ Exact border(int position, bool free) const {
        return free || position == 0 ? Exact(position * tilt) : Exact(gap_extend - gap_open);
    }
};

// What passes from a row's cell to its right-hand neighbour.
struct Edge {
    Word best, right;
};

// One lane's latest row, and the cell to the left of it.
struct Columns {
    Word best[COLUMNS], down[COLUMNS], corner;
};

// The rows to fill. `edges` joins a strip to the next; the first reads the border instead.
struct Rows {
    const unsigned char* letters;
    Edge* edges;
    int first, count;
    bool reads_edges, writes_edges;
};

__device__ inline Word both_ways(long long step) { return Math::step(Exact(step), Exact(step)); }

struct Gaps {
    Word opening, extending, zero;

    __device__ explicit Gaps(const Scheme& scheme)
        : opening(both_ways(scheme.opening)),
          extending(both_ways(-scheme.gap_extend)),
          zero(Math::cell(0)) {}

    __device__ Word best_of(Word from_above, Word right) const {
        return LOCAL ? Math::largest(from_above, right, zero) : Math::larger(from_above, right);
    }
    __device__ void leave(Word best, Word& down, Word& right) const {
        const Word opened = Math::add(best, opening);
        down = LOCAL ? Math::add_larger(down, extending, opened) : Math::add_larger(best, opening, down);
        right = LOCAL ? Math::add_larger(right, extending, opened) : Math::add_larger(best, opening, right);
    }
};

__device__ inline void start_at_top(Columns& own, const Scheme& scheme, int columns_before) {
    own.corner = Math::cell(scheme.border(columns_before, scheme.free_target));
#pragma unroll
    for (int c = 0; c < COLUMNS; ++c) {
        own.best[c] = Math::cell(scheme.border(columns_before + c + 1, scheme.free_target));
        own.down[c] = Math::add(own.best[c], Gaps(scheme).opening);
    }
}

// The visitor looks up a row's scores, and sees each cell and each finished row.
// Every lane of the warp must call this, if only with no rows.
template <typename Visitor>
__device__ inline void sweep(Columns& own, const Rows& rows, const Scheme& scheme, Visitor& visitor) {
    const int lane = threadIdx.x % GROUP;
    const Gaps gaps(scheme);
    int steps = rows.count ? rows.count + GROUP : 0;
    for (int distance = GROUP; distance < 32; distance *= 2) {
        const int other = __shfl_xor_sync(WHOLE_WARP, steps, distance);
        steps = other > steps ? other : steps;
    }

    // The next row's letter and left edge are fetched one step ahead, to hide the latency. Edges
    // are written a step late: a branch after the cells makes the compiler repeat some of their work.
    const Word slope = both_ways(scheme.slope);
    const int last_edge_read = lane == 0 && rows.reads_edges ? rows.count - 1 : -1;
    const unsigned edges_to_write = lane == GROUP - 1 && rows.writes_edges ? rows.count : 0;
    unsigned letter = rows.count ? rows.letters[0] : 0;
    Edge incoming, outgoing = {gaps.zero, gaps.zero};
    incoming.best = Math::cell(scheme.border(rows.first + 1, scheme.free_query));
    incoming.right = Math::add(incoming.best, gaps.opening);
    if (last_edge_read >= 0) incoming = rows.edges[0];

    Edge* edge = rows.edges - lane;
    const unsigned char* next_letter = rows.letters + 1 - lane;
    auto step = [&](int row, int ahead) {
        Edge left = {__shfl_up_sync(WHOLE_WARP, outgoing.best, 1, GROUP),
                     __shfl_up_sync(WHOLE_WARP, outgoing.right, 1, GROUP)};
        if (unsigned(row - 1) < edges_to_write) edge[ahead - 1] = outgoing;
        if (unsigned(row) >= unsigned(rows.count)) return;
        if (lane == 0) left = incoming;

        Word scores[COLUMNS];
        visitor.look_up(letter, scores);
        letter = next_letter[ahead];
        if (!LOCAL) incoming = {Math::add(incoming.best, slope), Math::add(incoming.right, slope)};
        if (row < last_edge_read) incoming = edge[ahead + 1];

        // All that needs the previous row comes first, so the new row can take over its registers.
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c)
            scores[c] = Math::add_larger(c ? own.best[c - 1] : own.corner, scores[c], own.down[c]);
        Word right = left.right;
        own.corner = left.best;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            own.best[c] = gaps.best_of(scores[c], right);
            visitor.see_cell(c, gaps, own.best[c], scores[c], own.down[c], right);
            gaps.leave(own.best[c], own.down[c], right);
        }
        outgoing = {own.best[COLUMNS - 1], right};
        visitor.see_row(row, own);
    };
#pragma unroll 1
    for (int row = -lane; row < steps - lane; row += 2, edge += 2, next_letter += 2) {
        step(row, 0);
        step(row + 1, 1);
    }
}
