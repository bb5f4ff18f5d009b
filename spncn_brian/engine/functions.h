// Brian2's functions, without branches or library calls where loops need them most.
//
// The engine's headers use nothing of the C++ library, whose own headers take longer to read than
// a kernel takes to compile.
#include <stdint.h>

#define INLINE static inline __attribute__((always_inline))
// Most of a compiler's time would go into copies of these, one for each caller.
#define APART __attribute__((noinline))
// These also run so seldom that they are not worth optimising for speed.
#define SELDOM __attribute__((noinline, cold))
#if defined(_WIN32)
#define EXPORTED extern "C" __declspec(dllexport)
#else
#define EXPORTED extern "C" __attribute__((visibility("default")))
#endif

namespace fn {

constexpr double NOT_A_NUMBER = __builtin_nan("");

template <class To, class From> INLINE To bits_as(From from) {
    To to;
    __builtin_memcpy(&to, &from, sizeof to);
    return to;
}

template <class T> INLINE T choose_(int32_t condition, T yes, T no) { return condition ? yes : no; }

// x or else 0, with no branch: whether a spike's target is refractory cannot be foreseen.
INLINE float masked(int32_t condition, float x) { return bits_as<float>(bits_as<int32_t>(x) & -condition); }
INLINE double masked(int32_t condition, double x) { return bits_as<double>(bits_as<int64_t>(x) & -int64_t(condition)); }
template <class T> INLINE T masked_(int32_t condition, T x) { return masked(condition, x); }

template <class T> INLINE T clip_(T x, T low, T high) {
    x = x < low ? low : x;
    return x > high ? high : x;
}

template <class T> INLINE T sign_(T x) { return choose_<T>(x > 0, 1, 0) - choose_<T>(x < 0, 1, 0); }
INLINE int64_t timestep(double t, double dt) { return int64_t((t + 1e-3 * dt) / dt); }

// Compares two integers. 64-bit lanes would halve a loop's speed, so a 32-bit one is not widened:
// against a number beyond its range, it compares as 0 does.
template <class A, class B, class Test> INLINE int32_t compare(A a, B b, Test test) { return test(a, b); }
template <class Test> INLINE int32_t compare(int32_t a, int64_t b, Test test) {
    const int32_t fits = b == int32_t(b), beyond = b > 0 ? 1 : -1;
    return test(a & -fits, fits ? int32_t(b) : beyond);
}

template <int N, class T> INLINE T power(T x) {
    if constexpr (N < 0) return 1 / power<-N, T>(x);
    else if constexpr (N == 0) return 1;
    else return x * power<N - 1, T>(x);
}

#define STANDARD(name, call)                                   \
    template <class T> INLINE T name##_(T x) {                 \
        if constexpr (sizeof(T) == 4) return __builtin_##call##f(x); \
        else return __builtin_##call(x);                       \
    }
STANDARD(sqrt, sqrt) STANDARD(abs, fabs) STANDARD(floor, floor) STANDARD(ceil, ceil)
STANDARD(library_exp, exp) STANDARD(library_expm1, expm1) STANDARD(log, log) STANDARD(log10, log10)
STANDARD(log1p, log1p) STANDARD(sin, sin) STANDARD(cos, cos) STANDARD(tan, tan)
STANDARD(sinh, sinh) STANDARD(cosh, cosh) STANDARD(tanh, tanh)
STANDARD(arcsin, asin) STANDARD(arccos, acos) STANDARD(arctan, atan)
#undef STANDARD
#define SPECIAL template <> inline __attribute__((always_inline))

SPECIAL int64_t abs_<int64_t>(int64_t x) { return x < 0 ? -x : x; }
template <class T> INLINE T library_exprel_(T x) { return x == 0 ? 1 : library_expm1_(x) / x; }

template <class T> INLINE T pow_(T x, T y) {
    if constexpr (sizeof(T) == 4) return __builtin_powf(x, y);
    else return __builtin_pow(x, y);
}

// The remainder has the sign of the divisor, and an integer divided by zero is zero, as in NumPy.
template <class T> INLINE T mod(T a, T b) { return a - floor_(a / b) * b; }
template <class T> INLINE T floordiv(T a, T b) { return floor_(a / b); }

SPECIAL int64_t mod<int64_t>(int64_t a, int64_t b) {
    const int64_t rest = b == 0 || b == -1 ? 0 : a % b;
    return rest && (rest < 0) != (b < 0) ? rest + b : rest;
}
SPECIAL int64_t floordiv<int64_t>(int64_t a, int64_t b) { return b ? (a - mod(a, b)) / b : 0; }

// `t % period` is often within rounding of the period, where a / b would round to a whole number.
SPECIAL double mod<double>(double a, double b) {
    const double rest = __builtin_fmod(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}
SPECIAL double floordiv<double>(double a, double b) {
    return b == 0 ? a / b : floor_((a - mod(a, b)) / b + 0.5);
}

// A TimedArray. Its shape is the time of a row, the parts that Brian2 cuts it into, the rows and
// the columns.
INLINE double look_up(const double* values, const double* shape, double t, double column = 0) {
    const double row = floor_((t / (shape[0] / shape[1]) + 0.5) / shape[1]);
    if (!(column >= 0 && column < shape[3] && row == row)) return NOT_A_NUMBER;
    return values[int64_t(clip_(row, 0.0, shape[2] - 1) * shape[3] + column)];
}

// The Taylor series of (exp(x) - 1) / x, good to its precision for |x| < 0.4.
INLINE float exprel_series(float x) {
    const float tail = 1 / 24.f + x * (1 / 120.f + x * (1 / 720.f + x * (1 / 5040.f)));
    return 1 + x * (1 / 2.f + x * (1 / 6.f + x * tail));
}

INLINE double exprel_series(double x) {
    const double q = x * x;
    const double third = 1 / 3628800. + x * (1 / 39916800.) + q * (1 / 479001600. + x * (1 / 6227020800.) + q * (1 / 87178291200.));
    const double second = 1 / 720. + x * (1 / 5040.) + q * (1 / 40320. + x * (1 / 362880.));
    const double first = 1 / 6. + x * (1 / 24.) + q * (1 / 120.);
    return 1 + x * (1 / 2. + x * (first + q * x * (second + q * q * third)));
}

// Adding and taking away these numbers rounds to a whole one, which is then in the lowest bits.
constexpr float ROUND = 12582912.f;
constexpr double ROUND_DOUBLE = 6755399441055744.;

// exp(x) = 2^n exp(r), with |r| <= log(2) / 2. Beyond the type's range it gives 0 or infinity.
template <class T> INLINE T exp_(T x) {
    x = clip_<double>(x, -746, 710);
    const double n = (x * 1.4426950408889634 + ROUND_DOUBLE) - ROUND_DOUBLE;
    const double r = (x - n * 0.6931471803691238) - n * 1.9082149292705877e-10;
    // 2^n itself may be out of range, so it comes in two factors.
    const double half = n * 0.5 + ROUND_DOUBLE, rest = n - (half - ROUND_DOUBLE) + ROUND_DOUBLE;
    return (1 + r * exprel_series(r)) * bits_as<double>((bits_as<uint64_t>(half) + 1023) << 52) *
           bits_as<double>((bits_as<uint64_t>(rest) + 1023) << 52);
}

SPECIAL float exp_<float>(float x) {
    x = clip_<float>(x, -88.f, 89.f);
    const float n = (x * 1.44269504f + ROUND) - ROUND;
    const float r = (x - n * 0.693359375f) + n * 2.12194440e-4f;
    return (1 + r * exprel_series(r)) * bits_as<float>((int32_t(n) + 127) << 23);
}

template <class T> INLINE T exprel_(T x) {
    return choose_<T>(abs_(x) < T(0.4), exprel_series(x), (exp_(x) - 1) / x);
}

template <class T> INLINE T expm1_(T x) {
    return choose_<T>(abs_(x) < T(0.4), x * exprel_series(x), exp_(x) - 1);
}

SPECIAL float tanh_<float>(float x) {
    const float below = expm1_<float>(-2 * abs_(x));
    return __builtin_copysignf(below / (below + 2), x);
}

// log(x) = n log(2) + 2 atanh(s), with x = 2^n (1 + s) / (1 - s) and |s| < 0.18.
SPECIAL float log_<float>(float x) {
    const float infinity = __builtin_inff();
    const int32_t bits = bits_as<int32_t>(x), n = (bits - 0x3f3504f3) >> 23;
    const float m = bits_as<float>(bits - n * (1 << 23)), s = (m - 1) / (m + 1), q = s * s;
    const float series = 2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f + q * (2 / 9.f))));
    const float edge = choose_<float>(x == 0, -infinity, choose_<float>(x > 0, x, NOT_A_NUMBER));
    return choose_<float>((x > 0) & (x < infinity), n * 0.693147181f + s * series, edge);
}

// cos(x) = sin(y), where y = pi/2 - |x| once x has been brought within pi of zero.
SPECIAL float cos_<float>(float x) {
    const float turns = (x * 0.159154943f + ROUND) - ROUND;
    const float y = 1.57079633f - abs_((x - turns * 6.28125f) - turns * 1.93530718e-3f);
    const float q = y * y, tail = -1 / 5040.f + q * (1 / 362880.f - q * (1 / 39916800.f));
    return y * (1 + q * (-1 / 6.f + q * (1 / 120.f + q * tail)));
}
#undef SPECIAL

}  // namespace fn
