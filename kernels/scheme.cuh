// What both forms of the recurrence share. backends/gotoh.py is its plain form.
//
// Unless LOCAL, cell (i, j) is tilted by (i + j) * extend, which makes extending a gap free.
#pragma once
#include "arithmetic.cuh"

// Costs are already multiplied by `pack`. `opening` is tilt - gap_open, and `slope` the rise of the
// left border; worked out here, the compiler would redo them in the loop. `bias` is for
// differences.cuh, the last two are for both halves of a word, and `one` is 1.
struct Scheme {
    long long gap_open, gap_extend, tilt, opening, slope, pack, common_pack, bias;
    int letters, free_query_start, free_query_end, free_target_start, free_target_end, counts_identities, one;
    unsigned paired_opening, paired_bias;

    // The tilted score of the cell `position` steps along the top or left border.
    __device__ Exact border(int position, bool free) const {
        return free || position == 0 ? Exact(position * tilt) : Exact(gap_extend - gap_open);
    }
    __device__ Exact top_border(int column) const { return border(column, free_target_start); }
    __device__ Exact left_border(int row) const { return border(row, free_query_start); }
};

// What passes from a row's cell to its right-hand neighbour.
struct Edge {
    Word best, right;
};

// One lane's latest row, and the cell to the left of it.
struct Columns {
    Word best[COLUMNS], down[COLUMNS], corner;
};

__device__ inline Word both_ways(long long step) { return Math::step(Exact(step), COUNTS ? 0 : Exact(step)); }
