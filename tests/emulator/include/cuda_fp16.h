// The paired half-float maximum, by the rules of IEEE 754 and not by comparing integers.
#pragma once

struct __half2 {
    unsigned bits;
};

// Orders as the float does. Subnormals count as 0, as they would if the device flushed them.
inline int half_rank(unsigned short bits) {
    const int magnitude = (bits & 0x7c00) ? bits & 0x7fff : 0;
    return bits & 0x8000 ? -magnitude : magnitude;
}

inline __half2 __hmax2(__half2 a, __half2 b) {
    return {for_both_halves(a.bits, b.bits, [](unsigned short x, unsigned short y) -> int {
        const bool x_is_nan = (x & 0x7fff) > 0x7c00, y_is_nan = (y & 0x7fff) > 0x7c00;
        if (x_is_nan || y_is_nan) return x_is_nan && y_is_nan ? 0x7fff : x_is_nan ? y : x;
        const int larger = half_rank(x) > half_rank(y) ? x : y;
        return half_rank(larger) ? larger : 0;
    })};
}

inline unsigned __hge2_mask(__half2 a, __half2 b) {
    return for_both_halves(a.bits, b.bits, [](unsigned short x, unsigned short y) -> int {
        const bool has_nan = (x & 0x7fff) > 0x7c00 || (y & 0x7fff) > 0x7c00;
        return !has_nan && half_rank(x) >= half_rank(y) ? 0xffff : 0;
    });
}
