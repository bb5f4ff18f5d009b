// The parts of the C++ library that a circuit's program uses.
//
// Nothing in a program needs the compiled part of the C++ library, which zig would take minutes to
// build. With WITHOUT_CXX_LIBRARY, the little that its headers call is defined here.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <new>
#include <type_traits>
#include <vector>

#if defined(WITHOUT_CXX_LIBRARY)
void* operator new(std::size_t size) {
    void* const memory = std::malloc(size ? size : 1);
    if (!memory) std::abort();
    return memory;
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }
#endif
