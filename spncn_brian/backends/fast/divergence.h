// Finds the step in which a neuron's variable stops being a number, without reading it at each step.
//
// The processor raises a flag whenever arithmetic overflows, divides by zero or makes a NaN, and the
// variables are read only then. Some sound equations raise it at every step, such as a steep
// sigmoid, so each false alarm doubles the steps until the next look.
#include <fenv.h>

class DivergenceWatch {
    static constexpr int FLAGS = FE_OVERFLOW | FE_DIVBYZERO | FE_INVALID, LONGEST_WAIT = 64;
    int wait = 0, steps_to_wait = 0;
    std::atomic<bool> is_raised_elsewhere{false};

    SELDOM bool search(const Job& job, int64_t sample, int64_t step) {
        feclearexcept(FLAGS), is_raised_elsewhere = false;
        for (int64_t number = 0; number < job.checked.count; number++) {
            const Transfer& checked = job.checked.items[number];
            const real* const values = reinterpret_cast<const real*>(checked.variable);
            for (int64_t neuron = 0; neuron < checked.count; neuron++) {
                if (__builtin_isfinite(values[neuron])) continue;
                *job.divergence = {number, neuron, sample, step};
                return true;
            }
        }
        steps_to_wait = wait, wait = std::min(2 * wait + 1, LONGEST_WAIT);
        return false;
    }

public:
    // Forgets the flags that other work has left.
    void begin() {
        if (fetestexcept(FLAGS)) feclearexcept(FLAGS);
        is_raised_elsewhere.store(false, std::memory_order_relaxed);
    }

    // Each thread has its own flags, so one that has run a share of a step hands them over.
    void hand_over_flags() {
        if (fetestexcept(FLAGS)) feclearexcept(FLAGS), is_raised_elsewhere = true;
    }

    // Notes the first value that is not finite in the job, and says if this step has made it.
    bool finds(const Job& job, int64_t sample, int64_t step) {
        if (steps_to_wait) return steps_to_wait--, false;
        return (fetestexcept(FLAGS) || is_raised_elsewhere) && !job.divergence->is_found() && search(job, sample, step);
    }
};
