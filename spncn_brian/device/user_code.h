// What Brian2's C++ targets offer to the code of a user's function.
#include <algorithm>
#include <climits>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <fstream>
#include <iostream>
#include <math.h>
#include <stdlib.h>
#include <vector>
using namespace std;

// These are names that the code may well use for itself.
#undef INLINE
#undef APART
#undef SELDOM

// The draws of one step are numbered in the order in which the code makes them.
static int64_t *_noise_seed, *_noise_high, *_noise_stream, *_noise_tick;
static uint32_t _noise_draws;

// The kernel's own draws have keys from the seed upwards, so this one lies below it.
#define NOISE_DRAW uint64_t(*_noise_high) << 32 | uint32_t(*_noise_seed - 1), *_noise_stream, *_noise_tick, _noise_draws++
static inline double _rand(int) { return noise::uniform<double>(NOISE_DRAW); }
static inline double _randn(int) { return noise::normal<double>(NOISE_DRAW); }
static inline int32_t _poisson(double mean, int) { return noise::poisson(NOISE_DRAW, mean); }
#undef NOISE_DRAW
