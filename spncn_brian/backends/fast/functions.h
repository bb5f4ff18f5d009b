// Brian2's functions, without branches or library calls where float32 loops need them most.
#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <vector>

#define INLINE static inline __attribute__((always_inline))
// Most of a compiler's time would go into copies of these, one for each layer and each caller.
#define APART __attribute__((noinline))
// These also run so seldom that they are not worth optimising for speed.
#define SELDOM __attribute__((noinline, cold))

namespace fn {

template <class To, class From> INLINE To bits_as(From from) {
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

template <class T> INLINE T choose(int32_t condition, T yes, T no) { return condition ? yes : no; }

template <class T> INLINE T clip_(T x, T low, T high) {
    x = x < low ? low : x;
    return x > high ? high : x;
}

template <class T> INLINE T sign_(T x) { return choose<T>(x > 0, 1, 0) - choose<T>(x < 0, 1, 0); }
template <class T, class X> INLINE int32_t int_(X x) { return int32_t(x); }
template <class T> INLINE int32_t timestep_(T t, T dt) { return int32_t((t + T(1e-3) * dt) / dt); }

template <int N, class T> INLINE T power(T x) {
    if constexpr (N < 0) return 1 / power<-N, T>(x);
    else if constexpr (N == 0) return 1;
    else return x * power<N - 1, T>(x);
}

template <class A, class B> INLINE auto floordiv(A a, B b) {
    using T = decltype(a + b);
    if constexpr (std::is_integral_v<T>) return b ? T(std::floor(double(a) / b)) : 0;
    else return std::floor(T(a) / T(b));
}
template <class A, class B> INLINE auto mod(A a, B b) { return a - floordiv(a, b) * b; }

// A TimedArray: the time of a row, the parts that Brian2 cuts it into, the rows, the columns, and
// then the values.
INLINE double look_up(const double* table, double t, double column = 0) {
    const double row = std::floor((t / (table[0] / table[1]) + 0.5) / table[1]);
    if (!(column >= 0 && column < table[3])) return NAN;
    return table[4 + long(clip_(row, 0.0, table[2] - 1) * table[3] + column)];
}

#define STANDARD(name, call) template <class T> INLINE T name##_(T x) { return std::call(x); }
STANDARD(sqrt, sqrt) STANDARD(abs, abs) STANDARD(floor, floor) STANDARD(ceil, ceil)
STANDARD(exp, exp) STANDARD(expm1, expm1) STANDARD(log, log) STANDARD(log10, log10)
STANDARD(log1p, log1p) STANDARD(sin, sin) STANDARD(cos, cos) STANDARD(tan, tan)
STANDARD(sinh, sinh) STANDARD(cosh, cosh) STANDARD(tanh, tanh)
STANDARD(arcsin, asin) STANDARD(arccos, acos) STANDARD(arctan, atan)

template <class T> INLINE T exprel_(T x) { return std::abs(x) < T(1e-16) ? 1 : std::expm1(x) / x; }

// The Taylor series of (exp(x) - 1) / x, good to float32 for |x| < 0.4.
INLINE float exprel_series(float x) {
    const float tail = 1 / 24.f + x * (1 / 120.f + x * (1 / 720.f + x * (1 / 5040.f)));
    return 1 + x * (1 / 2.f + x * (1 / 6.f + x * tail));
}

// Adding and taking away this number rounds a float to a whole one.
constexpr float ROUND = 12582912.f;

// exp(x) = 2^n exp(r), with |r| <= log(2) / 2. Beyond float32's range it gives 0 or infinity.
template <> inline __attribute__((always_inline)) float exp_<float>(float x) {
    x = clip_<float>(x, -88.f, 89.f);
    const float n = (x * 1.44269504f + ROUND) - ROUND;
    const float r = (x - n * 0.693359375f) + n * 2.12194440e-4f;
    return (1 + r * exprel_series(r)) * bits_as<float>((int32_t(n) + 127) << 23);
}

template <> inline __attribute__((always_inline)) float exprel_<float>(float x) {
    return choose<float>(std::abs(x) < 0.4f, exprel_series(x), (exp_<float>(x) - 1) / x);
}

template <> inline __attribute__((always_inline)) float expm1_<float>(float x) {
    return choose<float>(std::abs(x) < 0.4f, x * exprel_series(x), exp_<float>(x) - 1);
}

template <> inline __attribute__((always_inline)) float tanh_<float>(float x) {
    const float below = expm1_<float>(-2 * std::abs(x));
    return std::copysign(below / (below + 2), x);
}

// log(x) = n log(2) + 2 atanh(s), with x = 2^n (1 + s) / (1 - s) and |s| < 0.18.
template <> inline __attribute__((always_inline)) float log_<float>(float x) {
    const int32_t bits = bits_as<int32_t>(x), n = (bits - 0x3f3504f3) >> 23;
    const float m = bits_as<float>(bits - n * (1 << 23)), s = (m - 1) / (m + 1), q = s * s;
    const float series = 2 + q * (2 / 3.f + q * (2 / 5.f + q * (2 / 7.f + q * (2 / 9.f))));
    const float edge = choose<float>(x == 0, -INFINITY, choose<float>(x > 0, x, NAN));
    return choose<float>((x > 0) & (x < INFINITY), n * 0.693147181f + s * series, edge);
}

// cos(x) = sin(y), where y = pi/2 - |x| once x has been brought within pi of zero.
template <> inline __attribute__((always_inline)) float cos_<float>(float x) {
    const float turns = (x * 0.159154943f + ROUND) - ROUND;
    const float y = 1.57079633f - std::abs((x - turns * 6.28125f) - turns * 1.93530718e-3f);
    const float q = y * y, tail = -1 / 5040.f + q * (1 / 362880.f - q * (1 / 39916800.f));
    return y * (1 + q * (-1 / 6.f + q * (1 / 120.f + q * tail)));
}

}  // namespace fn
