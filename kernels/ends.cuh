// The best end of a pair whose strips one lane group has filled, whole and in turn.
//
// A target is padded to whole strips. An end in its last column goes on diagonally through the
// padding, and is seen in the last row or the padding's last column. No other way there scores more.
// Where the end's place matters, each such step gains PADDING_GAIN, so no other way scores as much.
#pragma once
#include "counts.cuh"
#include "wavefront.cuh"

// For the shuffles that other groups of the warp may not reach.
__device__ inline unsigned own_group() { return ((1u << GROUP) - 1) << threadIdx.x % 32 / GROUP * GROUP; }

// The sum over the group's earlier lanes. `sum` becomes that over all of them.
__device__ inline int sum_before(int& sum) {
    int before = 0;
    for (int distance = 1; distance < GROUP; distance *= 2) {
        const int other = __shfl_xor_sync(own_group(), sum, distance);
        if (threadIdx.x & distance) before += other;
        sum += other;
    }
    return before;
}

struct End {
    Exact value;
    int row, column, count;

    // Among equals the high road ends in the least row and then column, and the low road the other way.
    __device__ void improve(const End& other) {
        const bool is_above = other.row < row, is_left = other.column < column;
        const bool is_earlier = LOW_ROAD ? is_left || (other.column == column && is_above)
                                         : is_above || (other.row == row && is_left);
        if (other.value > value || (FOLLOWS_A_PATH && other.value == value && is_earlier)) *this = other;
    }
    __device__ End of_another_lane(int distance) const {
        End other = {__shfl_xor_sync(own_group(), value, distance)};
        if (FOLLOWS_A_PATH) other.row = __shfl_xor_sync(own_group(), row, distance);
        if (FOLLOWS_A_PATH) other.column = __shfl_xor_sync(own_group(), column, distance);
        if (COUNTS) other.count = __shfl_xor_sync(own_group(), count, distance);
        return other;
    }
};
constexpr Exact NO_END = -(Exact(1) << (8 * sizeof(Exact) - 2)) * 2;

// What one lane knows of one way's ends. `corner` is the last row's value where the strips so far end.
struct Ends {
    End best;
    Exact corner;
    int way, rows, columns;

    __device__ void start(const Scheme& scheme, int own_way, int own_rows, int own_columns) {
        *this = {{NO_END}, scheme.left_border(own_rows) - own_rows * Exact(scheme.tilt), own_way, own_rows, own_columns};
        if (LOCAL) best = {0};
        if (!LOCAL && scheme.free_target_end) best.improve({corner, rows, 0});
        if (!LOCAL && scheme.free_query_end)
            best.improve({scheme.top_border(columns) - columns * Exact(scheme.tilt), 0, columns});
    }
    // A cell of the last row, or if the query's end is free, of the last column of all.
    __device__ void see(const Scheme& scheme, const End& cell) {
        const int past = Plain<int>::larger(cell.column - columns, 0);
        const bool may_end = cell.column == columns || (past ? scheme.free_query_end : scheme.free_target_end);
        if (may_end)
            best.improve({cell.value - past * PADDING_GAIN, cell.row - past, cell.column - past, cell.count - past});
    }

    __device__ void see_last_row(const Recurrence& recurrence, const Columns& own, const Counts& counts, int columns_before) {
#if DIFFERENCES
        int sum = 0;
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) sum += recurrence.step_of(own.best[c] - recurrence.bias, way);
        Exact value = corner + sum_before(sum);
        corner += sum;
#endif
#pragma unroll
        for (int c = 0; c < COLUMNS; ++c) {
            const int column = columns_before + c + 1;
#if DIFFERENCES
            value += recurrence.step_of(own.best[c] - recurrence.bias, way);
#else
            const Exact value = Math::read(own.best[c], way) - (rows + column) * Exact(recurrence.scheme.tilt);
#endif
            see(recurrence.scheme, {value, rows, column, counts.at(c, way)});
        }
    }

    // From the edges that the last strip left, upwards, a stretch of rows for each lane.
    __device__ void see_last_column(const Recurrence& recurrence, const Edge* edges, int column) {
        const int stretch = (rows + GROUP - 1) / GROUP, bottom = rows - int(threadIdx.x % GROUP) * stretch;
        const int top = Plain<int>::larger(bottom - stretch, 0);
#if DIFFERENCES
        int sum = 0;
#pragma unroll 1
        for (int row = bottom; row > top; --row) sum += recurrence.step_of(edges[row - 1].best, way);
        Exact next_value = corner - sum_before(sum);
#endif
#pragma unroll 1
        for (int row = bottom; row > top; --row) {
            const Edge& edge = edges[row - 1];
#if DIFFERENCES
            const Exact value = next_value;
            next_value -= recurrence.step_of(edge.best, way);
#else
            const Exact value = Math::read(edge.best, way) - (row + column) * Exact(recurrence.scheme.tilt);
#endif
            see(recurrence.scheme, {value, row, column, Counts::at(edge, way)});
        }
    }

    __device__ End of_the_group() const {
        End end = best;
        for (int distance = 1; distance < GROUP; distance *= 2) end.improve(end.of_another_lane(distance));
        return end;
    }
};

// For LOCAL values: the best of a lane's cells so far.
__device__ inline Word highest_with(Word highest, const Columns& own) {
#pragma unroll
    for (int c = 0; c < COLUMNS; c += 2) highest = Math::largest(highest, own.best[c], own.best[c + 1]);
    return highest;
}
