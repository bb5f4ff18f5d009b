// A trial that Python runs some steps at a time. `stepper.py` has the same layouts.

struct SpikeLog {
    // The spikes of each neuron in this call, for one group after another.
    int32_t* tallies;
    // Rows of a neuron, numbered as in the tallies, and a step. With no room, none are kept.
    int32_t* rows;
    int64_t neurons, room, count, next_step;
    // The task of the hook at which the trial has stopped, or a negative number.
    int64_t task;

    bool is_full() const { return room && count + neurons > room; }

    // Returns the number of the next group's first neuron.
    int note(const Population& group, int first, int step) {
        for (const int i : group.spikes) {
            tallies[first + i]++;
            if (room) rows[2 * count] = first + i, rows[2 * count++ + 1] = step;
        }
        return first + group.size;
    }
};

// A batch's changes go to their totals after every step, so that no pause can alter their order.
struct StepwiseReduction {
    const std::vector<PendingChanges> pending;
    std::vector<SampleDelta> deltas{pending.begin(), pending.end()};

    void add_to_totals() {
        for (size_t n = 0; n < deltas.size(); n++) {
            deltas[n].add_to(pending[n], 0, pending[n].rows);
            deltas[n].rows.clear(), deltas[n].columns.clear();
        }
    }
};
