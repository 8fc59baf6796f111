// What the two kernels for listed pairs share: the table of scores, the direction bits if TRACE, and
// the walk back through them.
#pragma once
#include "ends.cuh"

constexpr int MOST_THREADS = 256;
enum Move { BOTH, QUERY_ONLY, TARGET_ONLY, FINISHED };

// `paired` gives the band, as backends/protocol.py says, and a strip has at most `strip_rows` in the
// slab. Its directions lie in one `way` of the words. The last two are its offsets into those arrays.
struct Pair {
    long long query, rows, target, columns, paired, strip_rows, way, directions, moves_end;
};

struct Span {
    int first, last;
};

// Only rows first_row + 1 to last_row are filled, and a launch takes the items from `first` to before
// `last`. The table of scores has 2^copy_bits copies.
struct Slab {
    int first_row, last_row, first, last, copy_bits;

    // The row above the strip's band. One spare row keeps the strip's corner out of the band.
    __device__ static int top_of(const Pair& pair, int strip) {
        const long long top = (long long)strip * STRIP - (pair.columns - pair.paired) - 1;
        return top > 0 ? int(top) : 0;
    }
    // The strip's rows that lie in the band, and between these two.
    __device__ static Span span_of(const Pair& pair, int strip, long long first, long long last) {
        const long long top = top_of(pair, strip), bottom = (strip + 1ll) * STRIP + pair.rows - pair.paired;
        if (last > pair.rows) last = pair.rows;
        return {int(top > first ? top : first), int(bottom < last ? bottom : last)};
    }
    __device__ Span span_of(const Pair& pair, int strip) const { return span_of(pair, strip, first_row, last_row); }
};

// A walk back has got as far as the start, and has `value_left` of a local alignment to go.
struct Outcome {
    long long value, end_row, end_column, start_row, start_column, moves, last_move, value_left;
};

__device__ inline Outcome outcome_of(const End& end) {
    return {end.value, end.row, end.column, end.row, end.column, 0, BOTH, end.value};
}

extern __shared__ Word shared_memory[];

// The scores of a lane's columns. Each entry's copies lie side by side. With 128 bytes of them, every
// lane reads from a bank of its own, whatever the letters.
struct Table {
    unsigned row_bytes, column_bytes[Math::WAYS][COLUMNS];

    __device__ static void copy_in(const Scheme& scheme, const Slab& slab, const long long* table) {
#pragma unroll 1
        for (int letter = 0; letter < scheme.letters; ++letter) {
            const int row = (scheme.letters + 1) << slab.copy_bits;
            for (int place = threadIdx.x; place < row; place += blockDim.x)
                shared_memory[letter * row + place] = Math::step(scheme.entry(table, letter, place >> slab.copy_bits), 0);
        }
        __syncthreads();
    }
    __device__ void take_columns(const Scheme& scheme, const Slab& slab, const unsigned char* codes, const Pair& pair,
                                 int way, int columns_before) {
        row_bytes = ((scheme.letters + 1) << slab.copy_bits) * sizeof(Word);
        const int copy = threadIdx.x & ((1 << slab.copy_bits) - 1);
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            const int column = columns_before + c;
            const int code = column < pair.columns ? codes[pair.target + column] : scheme.letters;
            column_bytes[way][c] = ((code << slab.copy_bits) + copy) * sizeof(Word);
        }
    }
    __device__ Word entry(unsigned letter, int way, int c) const {
        return *(const Word*)((const char*)shared_memory + (letter * row_bytes + column_bytes[way][c]));
    }
    __device__ void look_up(const unsigned (&letters)[Math::WAYS], Word (&scores)[COLUMNS]) const {
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            scores[c] = entry(letters[0], 0, c);
            if constexpr (Math::WAYS == 2) scores[c] += entry(letters[1], 1, c) << 16;
        }
    }
};

#if TRACE
enum Choice { FROM_ABOVE, FROM_DIAGONAL, EXTENDS_DOWN, OPENS_RIGHT, CHOICES };

// The choices of a lane's row. Eight columns have a byte for each choice, and within that for each way.
struct alignas(8 * Math::WAYS) Directions {
    unsigned words[2 * Math::WAYS];

    // The top bit of each half of `one` and then of `other`, spread over a byte. With one way, the
    // two words' own top bits, twice.
    __device__ static unsigned top_bits(Word one, Word other) {
        const unsigned first = one >> (8 * sizeof(Word) - 32), second = other >> (8 * sizeof(Word) - 32);
        unsigned bytes;
        asm("prmt.b32 %0, %1, %2, %3;" : "=r"(bytes) : "r"(first), "r"(second), "r"(Math::WAYS == 2 ? 0xfdb9 : 0xfbfb));
        return bytes;
    }
    __device__ void note(const Scheme& scheme, int c, const Cell& cell) {
        const Word lack = scheme.minus(Math::GUARD, cell.best);
        const unsigned sources = Math::GUARD ? top_bits(scheme.plus(cell.down, lack), scheme.plus(cell.matched, lack))
                                             : top_bits(scheme.minus(cell.down, cell.best), scheme.minus(cell.matched, cell.best));
        const unsigned gaps = top_bits(cell.down_goes_on + Math::GUARD - cell.opened, cell.opened + Math::GUARD - cell.right_goes_on);
        const unsigned bits = (Math::WAYS == 2 ? 0x01010101u : 0x0101u) << c % 8;
        words[c / 8 * Math::WAYS] |= sources & bits;
        words[c / 8 * Math::WAYS + Math::WAYS - 1] |= gaps & (Math::WAYS == 2 ? bits : bits << 16);
    }
    __device__ bool has(Choice choice, int c, int way) const {
        const unsigned char byte = ((const unsigned char*)words)[(c / 8 * CHOICES + choice) * Math::WAYS + way];
        return (byte >> c % 8 & 1) == (Math::GUARD != 0);
    }
};

// They lie by step, so that a group's writes join up.
__device__ inline long long directions_of(const Pair& pair, const Slab& slab, int strip, int row, int lane) {
    const int step = row - slab.span_of(pair, strip).first + lane;
    return pair.directions + (strip * (pair.strip_rows + GROUP) + step) * GROUP + lane;
}

// One thread a pair: walk on by at most so many moves, writing them backwards. A local alignment starts
// where its columns have made up its whole value.
extern "C" __global__ void walk_back(Scheme scheme, Slab slab, int most_moves, const long long* table,
                                     const unsigned char* codes, const Pair* pairs, const Directions* directions,
                                     Outcome* outcomes, unsigned char* moves) {
    const int index = slab.first + blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= slab.last) return;
    const Pair pair = pairs[index];
    Outcome& outcome = outcomes[index];
    int row = int(outcome.start_row), column = int(outcome.start_column), move = int(outcome.last_move);
    long long slot = pair.moves_end - outcome.moves, value_left = outcome.value_left;

    for (; move != FINISHED && most_moves > 0; --most_moves) {
        if (row == 0 || column == 0) {
            move = row && !scheme.free_query_start       ? QUERY_ONLY
                   : column && !scheme.free_target_start ? TARGET_ONLY
                                                         : FINISHED;
        } else if (row > slab.first_row) {
            const int j = column - 1, c = j % COLUMNS, way = int(pair.way);
            const Directions& cell = directions[directions_of(pair, slab, j / STRIP, row - 1, j / COLUMNS % GROUP)];
            const bool stays_in_gap = move == QUERY_ONLY ? cell.has(EXTENDS_DOWN, c, way)
                                                         : move == TARGET_ONLY && !cell.has(OPENS_RIGHT, c, way);
            if (LOCAL && move != BOTH) value_left += stays_in_gap ? scheme.gap_extend : scheme.gap_open;
            if (!stays_in_gap)
                move = LOCAL && value_left == 0          ? FINISHED
                       : cell.has(FROM_ABOVE, c, way)    ? QUERY_ONLY
                       : cell.has(FROM_DIAGONAL, c, way) ? BOTH
                                                         : TARGET_ONLY;
            if (LOCAL && move == BOTH) value_left -= scheme.entry(table, codes[pair.query + row - 1], codes[pair.target + j]);
        } else {
            break;
        }
        if (move == FINISHED) break;
        moves[--slot] = move;
        row -= move != TARGET_ONLY;
        column -= move != QUERY_ONLY;
    }
    outcome = {outcome.value, outcome.end_row, outcome.end_column, row, column, pair.moves_end - slot, move, value_left};
}
#else
struct Directions {
    __device__ void note(const Scheme&, int, const Cell&) {}
};
#endif

// Looks up the scores and, if TRACE, writes the directions.
struct ListedVisitor {
    const Scheme& scheme;
    Table table;
    Directions of_the_row, *directions;

    __device__ void start_row(const unsigned (&letters)[Math::WAYS], const Edge&, Word (&scores)[COLUMNS]) {
        of_the_row = {};
        table.look_up(letters, scores);
    }
    __device__ void see_cell(int c, const Cell& cell) { of_the_row.note(scheme, c, cell); }
    __device__ void write_directions(int row) const {
        if (TRACE) directions[(long long)row * GROUP] = of_the_row;
    }
};
