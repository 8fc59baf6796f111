// The recurrence on the cells' own values:
//
//     best[i, j]  = max(best[i-1, j-1] + score, down[i-1, j], right[i, j-1])   (and 0, if LOCAL)
//     down[i, j]  = max(down[i-1, j] - extend,  best[i, j] - open)
//     right[i, j] = max(right[i, j-1] - extend, best[i, j] - open)
//
// If LINEAR, opening a gap costs no more than extending it, so the tilt leaves `down` and `right`
// equal to `best`.
#pragma once

// Before sm_90 the maxima fill the integer pipe. Paired ones do so only in local cells, after sm_80.
#ifdef USES_HALF2
constexpr bool ADDS_BY_MULTIPLYING = LOCAL && __CUDA_ARCH__ > 800;
#else
constexpr bool ADDS_BY_MULTIPLYING = __CUDA_ARCH__ < 900 && sizeof(Word) == 4;
#endif
constexpr bool ADDS_FIRST = Math::ADDS_FIRST || FOLLOWS_A_PATH;

struct Recurrence {
    const Scheme& scheme;
    const Word opening, extending, slope, zero;

    __device__ explicit Recurrence(const Scheme& scheme)
        : scheme(scheme),
          opening(both_ways(scheme.opening)),
          extending(both_ways(-scheme.gap_extend)),
          slope(both_ways(scheme.slope)),
          zero(Math::cell(0)) {}

    __device__ void start_at_top(Columns& own, int columns_before) const {
        own.corner = Math::cell(scheme.top_border(columns_before));
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            own.best[c] = Math::cell(scheme.top_border(columns_before + c + 1));
            own.down[c] = Math::add(own.best[c], opening);
        }
    }
    // What two gaps score, which reach any cell. Not if LOCAL.
    __device__ Edge rim() const { return {Math::cell(2 * scheme.opening), Math::cell(3 * scheme.opening)}; }
    __device__ void start_at_rim(Columns& own) const {
        own.corner = rim().best;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            own.best[c] = rim().best;
            own.down[c] = rim().right;
        }
    }
    __device__ Edge left_border(int row) const {
        const Word best = Math::cell(scheme.left_border(row));
        return {best, Math::add(best, opening)};
    }
    __device__ Edge border_below(Edge above) const {
        return LOCAL ? above : Edge{Math::add(above.best, slope), Math::add(above.right, slope)};
    }

#if LINEAR
    template <typename Visitor>
    __device__ Edge fill_row(Columns& own, Edge left, Word (&scores)[COLUMNS], Visitor&) const {
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) scores[c] = Math::add(c ? own.best[c - 1] : own.corner, scores[c]);
        own.corner = left.best;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c)
            own.best[c] = Math::largest(scores[c], own.best[c], c ? own.best[c - 1] : left.best);
        return {own.best[COLUMNS - 1], own.best[COLUMNS - 1]};
    }
#else
    __device__ Word add(Word a, Word step) const { return ADDS_BY_MULTIPLYING ? scheme.plus(a, step) : Math::add(a, step); }
    __device__ Word add_larger(Word a, Word step, Word b) const {
        return ADDS_BY_MULTIPLYING ? Math::larger(add(a, step), b) : Math::add_larger(a, step, b);
    }

    template <typename Visitor>
    __device__ Edge fill_row(Columns& own, Edge left, Word (&scores)[COLUMNS], Visitor& visitor) const {
        // All that needs the previous row comes first, so the new row can take over its registers.
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            const Word diagonal = c ? own.best[c - 1] : own.corner;
            scores[c] = ADDS_FIRST ? add(diagonal, scores[c]) : add_larger(diagonal, scores[c], own.down[c]);
        }
        Word right = left.right;
        own.corner = left.best;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            const Word down = own.down[c];
            Word best;
            if (ADDS_FIRST)
                best = LOCAL ? Math::largest_or_zero(scores[c], down, right) : Math::largest(scores[c], down, right);
            else
                best = LOCAL ? Math::largest(scores[c], zero, right) : Math::larger(scores[c], right);
            const Word opened = add(best, opening);
#if TRACE || COUNTS
            visitor.see_cell(c, {scores[c], down, right, best, opened, LOCAL ? add(down, extending) : down,
                                 LOCAL ? add(right, extending) : right});
#endif
            own.best[c] = best;
            own.down[c] = LOCAL ? add_larger(down, extending, opened) : add_larger(best, opening, down);
            right = LOCAL ? add_larger(right, extending, opened) : add_larger(best, opening, right);
        }
        return {own.best[COLUMNS - 1], right};
    }
#endif
};
