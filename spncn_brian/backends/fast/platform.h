// The C++ library, and threads on each system.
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

#if defined(_WIN32)
#include <process.h>
// windows.h would define hundreds of names that a population may have too.
extern "C" __declspec(dllimport) unsigned long __stdcall WaitForSingleObject(void*, unsigned long);
extern "C" __declspec(dllimport) int __stdcall CloseHandle(void*);
extern "C" __declspec(dllimport) int __stdcall SwitchToThread();
static inline void give_way() { SwitchToThread(); }
#else
#include <pthread.h>
#include <sched.h>
static inline void give_way() { sched_yield(); }
#endif

#if defined(WITHOUT_CXX_LIBRARY)
void* operator new(std::size_t size) {
    void* const memory = std::malloc(size ? size : 1);
    if (!memory) std::abort();
    return memory;
}
void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t) noexcept { std::free(memory); }
#endif

// Work for another thread. If the system has none to give, the work is not done.
class Thread {
    void (*work)(void*, long) = nullptr;
    void* subject = nullptr;
    long number = 0;

    template <class Result> static Result run(void* self) {
        const Thread& thread = *static_cast<Thread*>(self);
        const FlushDenormals while_running;
        thread.work(thread.subject, thread.number);
        return {};
    }

#if defined(_WIN32)
    void* handle = nullptr;
    bool launch() { return (handle = reinterpret_cast<void*>(_beginthreadex(nullptr, 0, run<unsigned>, this, 0, nullptr))); }
    void wait() { WaitForSingleObject(handle, 0xFFFFFFFF), CloseHandle(handle); }
#else
    pthread_t handle{};
    bool launch() { return !pthread_create(&handle, nullptr, run<void*>, this); }
    void wait() { pthread_join(handle, nullptr); }
#endif

public:
    void start(void (*function)(void*, long), void* on, long with = 0) {
        work = function, subject = on, number = with;
        if (!launch()) work = nullptr;
    }

    void join() {
        if (work) wait();
        work = nullptr;
    }
};
