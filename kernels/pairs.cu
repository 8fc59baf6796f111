// Listed pairs of any length, with direction bits and traceback if TRACE.
//
// A matrix is cut into strips of columns, and a lane group fills a patch: some rows of some strips.
// The host lists the patches, and launches one only after those above and to the left of it. So a
// long pair can spread over many warps, and no block ever waits for another.
//
// In a band, a strip fills only the rows that the band crosses. The cells above and to the left of
// those take the score of two gaps, which reach any cell.
#include "wavefront.cuh"

constexpr int MOST_THREADS = 256;
constexpr long long NO_END = -(1ll << 62);
enum Move { BOTH, QUERY_ONLY, TARGET_ONLY, FINISHED };
enum Direction { FROM_LEFT, FROM_ABOVE, FROM_DIAGONAL, STARTS_HERE, EXTENDS_DOWN = 4, EXTENDS_RIGHT = 8 };

struct Span {
    int first, last;
};

// `paired` gives the band, as backends/protocol.py says, and a strip has at most `strip_rows` in the
// slab. The last four are the pair's offsets into the arrays of those names.
struct Pair {
    long long query, rows, target, columns, paired, strip_rows, edges, lanes, directions, moves_end;
};

// Of the strips from `first_strip` to before `last_strip`, the rows first_row + 1 to last_row.
struct Patch {
    int pair, first_strip, last_strip, first_row, last_row;
};

// Only rows first_row + 1 to last_row are filled. The table of scores has 2^copy_bits copies.
struct Slab {
    int pairs, first_row, last_row, first_patch, last_patch, copy_bits;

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

struct End {
    long long value;
    int row, column;

    // Among equals, the least row and then the least column.
    __device__ void improve(const End& other) {
        const bool earlier = other.row < row || (other.row == row && other.column < column);
        if (other.value > value || (other.value == value && earlier)) *this = other;
    }
};

// What a lane leaves for the patch below it.
struct LaneState {
    End end;
    Columns own;
};

struct Outcome {
    long long value, end_row, end_column, start_row, start_column, moves, last_move;
};

extern __shared__ Word shared_memory[];

// A word has four bits for each of a lane's columns. Words lie by step, so a group's writes join up.
__device__ inline long long direction_word(const Pair& pair, const Slab& slab, int strip, int row, int lane) {
    const int step = row - slab.span_of(pair, strip).first + lane;
    return pair.directions + (strip * (pair.strip_rows + GROUP) + step) * GROUP + lane;
}

struct PairVisitor {
    int target[COLUMNS];
    int stride, rows_before, columns_before, watched_column;
    long long tilt;
    End end;
    unsigned long long bits, *directions;

    __device__ void look_up(unsigned letter, Word (&scores)[COLUMNS]) {
        bits = 0;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) scores[c] = shared_memory[letter * stride + target[c]];
    }
    __device__ void see_cell(int c, const Recurrence& gaps, Word best, Word without_right, Word down, Word right) {
        if (!TRACE) return;
        const Word opened = best + gaps.opening, extending = LOCAL ? gaps.extending : 0;
        unsigned found = best == down ? FROM_ABOVE : best == without_right ? FROM_DIAGONAL : FROM_LEFT;
        if (LOCAL && best == 0) found = STARTS_HERE;
        if (down + extending >= opened) found |= EXTENDS_DOWN;
        if (right + extending > opened) found |= EXTENDS_RIGHT;
        bits |= (unsigned long long)found << 4 * c;
    }
    __device__ void see_row(int row, const Columns& own) {
        if (TRACE) directions[(long long)row * GROUP] = bits;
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
        const int i = rows_before + row + 1, j = columns_before + at + 1;
        const long long value = best - ((long long)i + j) * tilt;
        if (value > end.value) end = {value, i, j};
    }
};

extern "C" __global__ void __launch_bounds__(MOST_THREADS, 1)
fill_pairs(Scheme scheme, Slab slab, const long long* __restrict__ table,
           const unsigned char* __restrict__ codes, const Pair* __restrict__ pairs,
           const Patch* __restrict__ patches, Edge* edges, LaneState* lanes, unsigned long long* directions) {
    // Each entry's copies lie side by side. With 128 bytes of them, every lane reads from a bank of
    // its own, whatever the letters.
    const int stride = (scheme.letters + 1) << slab.copy_bits, lane = threadIdx.x % GROUP;
    const int copy = threadIdx.x & ((1 << slab.copy_bits) - 1);
    for (int entry = threadIdx.x; entry < scheme.letters * stride; entry += blockDim.x)
        shared_memory[entry] = Word(table[entry >> slab.copy_bits]);
    __syncthreads();

    const int index = slab.first_patch + blockIdx.x * (blockDim.x / GROUP) + threadIdx.x / GROUP;
    const Patch patch = index < slab.last_patch ? patches[index] : Patch{};
    const Pair& pair = pairs[patch.pair];
    const Recurrence recurrence(scheme);
    const int strips = most_in_the_warp(patch.last_strip - patch.first_strip);
#pragma unroll 1
    for (int strip = patch.first_strip; strip < patch.first_strip + strips; ++strip) {
        const Span span = Slab::span_of(pair, strip, patch.first_row, patch.last_row);
        const bool busy = strip < patch.last_strip && span.first < span.last;
        Rows rows = {};
        Columns own = {};
        PairVisitor visitor = {};
        LaneState* const state = lanes + pair.lanes + strip * GROUP + lane;
        if (busy) {
            const int first = span.first, columns_before = strip * STRIP + lane * COLUMNS;
            rows = {codes + pair.query + first, edges + pair.edges + (first - slab.first_row), first,
                    span.last - first, strip > 0, (strip + 1ll) * STRIP < pair.columns};
            const int reached = strip ? Slab::span_of(pair, strip - 1, first, span.last).last : span.last;
            for (int row = Plain<int>::larger(first, reached) + lane; row < span.last; row += GROUP)
                rows.edges[row - first] = recurrence.rim();
            if (first == 0) recurrence.start_at_top(own, columns_before);
            else if (first == Slab::top_of(pair, strip)) recurrence.start_at_rim(own);
            else own = state->own;
#pragma unroll
            for (int c = 0; c < COLUMNS; ++c) {
                const int column = columns_before + c;
                const int code = column < pair.columns ? codes[pair.target + column] : scheme.letters;
                visitor.target[c] = (code << slab.copy_bits) + copy;
            }
            visitor.stride = stride;
            visitor.rows_before = first;
            visitor.columns_before = columns_before;
            visitor.watched_column = scheme.free_query_end ? int(pair.columns) - 1 - columns_before : -1;
            visitor.tilt = scheme.tilt;
            visitor.end = first > slab.span_of(pair, strip).first ? state->end : End{NO_END, 0, 0};
            visitor.directions = directions + direction_word(pair, slab, strip, first, lane);
        }
        __syncwarp();  // the first lane reads edges that others wrote
        sweep(own, rows, recurrence, visitor);
        if (busy) state->end = visitor.end, state->own = own;
    }
}

// One thread a pair: the best end among the slab's rows and the borders.
extern "C" __global__ void find_ends(Scheme scheme, Slab slab, const Pair* pairs,
                                     const LaneState* lanes, Outcome* outcomes) {
    const int index = blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= slab.pairs) return;
    const Pair pair = pairs[index];
    const int rows = int(pair.rows), columns = int(pair.columns);
    lanes += pair.lanes;

    End end = {NO_END, 0, 0};
    if (slab.first_row == 0 && scheme.free_query_end) {
        const int column = LOCAL ? 0 : columns;
        end = {scheme.top_border(column) - column * scheme.tilt, 0, column};
    }
    for (int lane = 0; lane * COLUMNS < columns; ++lane) {
        const Span span = slab.span_of(pair, lane / GROUP);
        if (span.first < span.last) end.improve(lanes[lane].end);
    }
    if (!LOCAL && rows <= slab.last_row)
        for (int column = scheme.free_target_end ? 0 : columns; column <= columns; ++column) {
            if (column && slab.span_of(pair, (column - 1) / STRIP).last < rows) continue;
            const Exact value = column ? lanes[(column - 1) / COLUMNS].own.best[(column - 1) % COLUMNS]
                                       : scheme.left_border(rows);
            end.improve({value - ((long long)rows + column) * scheme.tilt, rows, column});
        }
    outcomes[index] = {end.value, end.row, end.column, 0, 0, 0, BOTH};
}

// One thread a pair: walk back from the outcome's end, writing the moves backwards.
extern "C" __global__ void walk_back(Scheme scheme, Slab slab, const Pair* pairs,
                                     const unsigned long long* directions, Outcome* outcomes,
                                     unsigned char* moves) {
    const int index = blockIdx.x * blockDim.x + threadIdx.x;
    if (index >= slab.pairs) return;
    const Pair pair = pairs[index];
    Outcome& outcome = outcomes[index];
    int row = int(outcome.end_row), column = int(outcome.end_column), move = int(outcome.last_move);
    long long slot = pair.moves_end;

    while (row > slab.first_row && column > 0) {
        const int j = column - 1;
        const long long word = direction_word(pair, slab, j / STRIP, row - 1, j / COLUMNS % GROUP);
        const int bits = int(directions[word] >> 4 * (j % COLUMNS)), source = bits & 3;
        if (move == BOTH || !(bits & (move == QUERY_ONLY ? EXTENDS_DOWN : EXTENDS_RIGHT)))
            move = source == FROM_ABOVE      ? QUERY_ONLY
                   : source == FROM_DIAGONAL ? BOTH
                   : source == FROM_LEFT     ? TARGET_ONLY
                                             : FINISHED;
        if (move == FINISHED) break;
        moves[--slot] = move;
        row -= move != TARGET_ONLY;
        column -= move != QUERY_ONLY;
    }
    if (row == 0 || column == 0) {
        move = FINISHED;
        for (; row > 0 && !scheme.free_query_start; --row) moves[--slot] = QUERY_ONLY;
        for (; column > 0 && !scheme.free_target_start; --column) moves[--slot] = TARGET_ONLY;
    }
    outcome.start_row = row;
    outcome.start_column = column;
    outcome.moves = pair.moves_end - slot;
    outcome.last_move = move;
}
