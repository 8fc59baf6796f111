// What both forms of the recurrence share. backends/gotoh.py is its plain form.
//
// Unless LOCAL, cell (i, j) is tilted by (i + j) * extend, which makes extending a gap free.
#pragma once
#include "arithmetic.cuh"

// Whether it matters which of the best paths is taken, and so where it ends.
constexpr bool FOLLOWS_A_PATH = TRACE || COUNTS;
// What a step into the padding beyond a target gains; see ends.cuh.
constexpr int PADDING_GAIN = FOLLOWS_A_PATH && !LOCAL;

// Costs are already multiplied by `pack`. `opening` is tilt - gap_open, and `slope` the rise of the
// left border; worked out here, the compiler would redo them in the loop. `bias` is for
// differences.cuh, and the last two are for both halves of a word. `one` and `minus_one` are just that.
struct Scheme {
    long long gap_open, gap_extend, tilt, opening, slope, pack, common_pack, bias;
    int letters, free_query_start, free_query_end, free_target_start, free_target_end, counts_identities;
    int one, minus_one;
    unsigned paired_opening, paired_bias;

    // The tilted score of the cell `position` steps along the top or left border.
    __device__ Exact border(int position, bool free) const {
        return free || position == 0 ? Exact(position * tilt) : Exact(gap_extend - gap_open);
    }
    __device__ Exact top_border(int column) const { return border(column, free_target_start); }
    __device__ Exact left_border(int row) const { return border(row, free_query_start); }

    // A table has a last column for the padding.
    __device__ Exact entry(const long long* table, int letter, int code) const {
        return Exact(table[letter * (letters + 1) + code] + bias + (code == letters ? PADDING_GAIN : 0));
    }

    // Maxima and comparisons can fill the integer pipe. To multiply by a 1 that the compiler does not
    // know moves an addition to the other.
    __device__ Word plus(Word a, Word b) const { return a * Word(one) + b; }
    __device__ Word minus(Word a, Word b) const { return b * Word(minus_one) + a; }
};

// What passes from a row's cell to its right-hand neighbour.
struct alignas(2 * sizeof(Word)) Edge {
    Word best, right;
#if COUNTS
    Word best_count, right_count;
#endif
};

// One lane's latest row, and the cell to the left of it.
struct Columns {
    Word best[COLUMNS], down[COLUMNS], corner;
};

// What a cell chose from. `best` is the largest of the first three. A gap that leaves it is either
// `opened` here, or is `down` or `right` and goes on.
struct Cell {
    Word matched, down, right, best, opened, down_goes_on, right_goes_on;
};

__device__ inline Word both_ways(long long step) { return Math::step(Exact(step), Exact(step)); }
