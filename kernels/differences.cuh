// The tilted recurrence on differences (Suzuki and Kasahara 2018), as in backends/cpu/lanes.py.
// They do not grow with the length, so packed identities fit two to a register. Never LOCAL.
//
// All is relative to a cell's diagonal neighbour. `Columns::best` holds the `run` to the cell
// above, and `Edge::best` the `rise` to the cell on the left. Whatever is compared carries
// `scheme.bias`, which keeps both halves positive; so does the run. The rise may borrow between the
// halves, but is only ever subtracted.
#pragma once

struct Recurrence {
    const Scheme& scheme;
    const Word opening, bias;
    const Edge later_border;

    __device__ explicit Recurrence(const Scheme& scheme)
        : scheme(scheme),
          opening(both_ways(scheme.opening)),
          bias(scheme.paired_bias),
          later_border{both_ways(scheme.slope), both_ways(scheme.slope + scheme.opening + scheme.bias)} {}

    __device__ void start_at_top(Columns& own, int columns_before) const {
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            const int column = columns_before + c;
            own.best[c] = both_ways(scheme.top_border(column + 1) - scheme.top_border(column)) + bias;
            own.down[c] = own.best[c] + opening;
        }
    }
    __device__ Edge left_border(int row) const {
        const Word rise = both_ways(scheme.left_border(row) - scheme.left_border(row - 1));
        return {rise, rise + opening + bias};
    }
    __device__ Edge border_below(Edge) const { return later_border; }

    // The better of a gap that goes on and one that opens here. DPX finds that in one step.
    __device__ Word leaving(Word best, Word opened, Word gap) const {
#ifndef USES_HALF2
        if (!FOLLOWS_A_PATH) return Math::add_larger(best, scheme.paired_opening, gap);
#endif
        return Math::larger(opened, gap);
    }

    template <typename Visitor>
    __device__ Edge fill_row(Columns& own, Edge left, Word (&scores)[COLUMNS], Visitor& visitor) const {
        Word rise = left.best, right = left.right;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            const Word down = own.down[c], run = own.best[c];
            const Word best = Math::largest(scores[c], down, right), opened = scheme.plus(best, opening);
            visitor.see_cell(c, {scores[c], down, right, best, opened, down, right});
            own.down[c] = Math::subtract(leaving(best, opened, down), rise);
            right = Math::add(Math::subtract(leaving(best, opened, right), run), bias);
            const Word next_rise = Math::subtract(best, run);
            own.best[c] = Math::subtract(best, rise);
            rise = next_rise;
        }
        return {rise, right};
    }

    // The untilted change of score that a rise stands for. No step falls by more than the
    // surcharge, so with that added neither half is negative.
    __device__ int step_of(Word rise, int way) const {
        return int((rise - opening) >> 16 * way & 0xffff) - int(scheme.gap_open);
    }
};
