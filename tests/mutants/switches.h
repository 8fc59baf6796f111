// Operators that can be switched to another at run time, so that one build serves every mutant.
extern "C" {
int emulator_mutant() __attribute__((const));
void emulator_would_change(int mutant);
void emulator_count_comparison();
void emulator_divides_by_zero();
}
#define INLINE inline __attribute__((always_inline))

template <typename T>
INLINE T switched(int mutant, T usual, T mutated) {
    if (emulator_mutant() == 0 && usual != mutated) emulator_would_change(mutant);
    return emulator_mutant() == mutant ? mutated : usual;
}
template <typename T>
INLINE T divisor(T value) {
    if (value == 0) emulator_divides_by_zero();
    return value;
}
INLINE bool counted(bool outcome) { return emulator_count_comparison(), outcome; }

#define SWITCH(name, usual, mutated)                                          \
    template <typename A, typename B>                                         \
    INLINE auto switched_##name(int mutant, A a, B b) {                       \
        return switched<decltype(usual)>(mutant, usual, mutated);             \
    }
SWITCH(plus, a + b, a - b)
SWITCH(minus, a - b, a + b)
SWITCH(times, a * b, a + b)
SWITCH(over, a / divisor(b), a * b)
SWITCH(modulo, a % divisor(b), a / b)
SWITCH(left, a << b, a >> b)
SWITCH(right, a >> b, a << b)
SWITCH(and, a & b, a | b)
SWITCH(or, (counted(false), a | b), a & b)  // the loop over a mask's bits compares nothing
SWITCH(xor, a ^ b, a | b)
SWITCH(less, counted(a < b), a <= b)
SWITCH(at_most, counted(a <= b), a < b)
SWITCH(more, counted(a > b), a >= b)
SWITCH(at_least, counted(a >= b), a > b)
SWITCH(equal, counted(a == b), a != b)
SWITCH(unequal, counted(a != b), a == b)

// `usual && mutant` and its like are left to the caller, so that the second operand may stay unread.
INLINE bool is_chosen(int mutant) { return switched(mutant, false, true); }
