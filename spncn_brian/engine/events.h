// Event lists, and the queues that carry events to synapses. `queues.py` has the same layouts.

// An array that its owner lends to a kernel.
struct Argument {
    void* data;
    int64_t length;
};

// Neurons in rising order, laid out as Brian2 does: the array's last entry counts them.
struct EventList {
    int32_t* const items;
    int32_t& count;

    explicit EventList(Argument array) : items(static_cast<int32_t*>(array.data)), count(items[array.length - 1]) {}
    const int32_t* begin() const { return items; }
    const int32_t* end() const { return items + count; }
    bool empty() const { return !count; }
    void clear() { count = 0; }
    void push_back(int32_t neuron) { items[count++] = neuron; }
};

// A group is tested in blocks of this many neurons, most of which have no event.
constexpr int BLOCK = 64;

template <class From, class To> INLINE void convert(const From* source, To* target, int count) {
    #pragma omp simd
    for (int n = 0; n < count; n++) target[n] = source[n];
}

template <class List> APART void collect(List& events, const int32_t* fired, int start, int count) {
    for (int group = 0; group < count; group += 8) {
        uint64_t words[4];
        __builtin_memcpy(words, fired + group, sizeof words);
        if (!(words[0] | words[1] | words[2] | words[3])) continue;
        for (int lane = group; lane < group + 8 && lane < count; lane++)
            if (fired[lane]) events.push_back(start + lane);
    }
}

// The synapses of one neuron that have one delay and reach one tile of neurons, as a range of the
// queue's sorted tables.
struct Bundle {
    int32_t lag, tile, first, stop;
};

struct Arrival {
    int32_t neuron, first, stop;
};

struct Arrivals {
    Arrival* items;
    int32_t count, room;

    const Arrival* begin() const { return items; }
    const Arrival* end() const { return items + count; }

    void add(Arrival arrival) {
        if (count == room) grow();
        items[count++] = arrival;
    }

    SELDOM void grow() {
        room = 2 * room + 4;
        items = static_cast<Arrival*>(__builtin_realloc(items, room * sizeof(Arrival)));
        if (!items) __builtin_abort();
    }
};

// A neuron's synapses are rarely in a cache, so those of the next event are asked for meanwhile.
template <class T> INLINE void fetch(const T* values, const Arrival& next) {
    for (int64_t n = next.first; n < next.stop; n += 64 / sizeof(T)) __builtin_prefetch(values + n);
}

struct Queue {
    // The range of neurons that send, and the steps that all their events take.
    int64_t first, count, lag;
    // A step's events reach one tile after another, so that each stays in the nearest cache.
    int64_t tiles;
    // The bundles of its neuron k are bundles[starts[k]] and those after.
    const int32_t* starts;
    const Bundle* bundles;
    // For each place of the sorted tables, the synapse and its far end. With no order, the synapses
    // are sorted already.
    const int32_t* order;
    const void* others;
    // A ring of what arrives at each tile in each of the next steps.
    Arrivals* due;
    int64_t slots, now;

    int64_t slot(int64_t steps) const { return now + steps < slots ? now + steps : now + steps - slots; }
    const Arrivals& arriving(int tile) const { return due[now * tiles + tile]; }

    bool is_quiet() const {
        for (int tile = 0; tile < tiles; tile++)
            if (arriving(tile).count) return false;
        return true;
    }

    // Sends the event that a neuron had some steps ago to the synapses that it has yet to reach.
    void send(int32_t neuron, int age = 0) {
        const uint64_t k = neuron - first;
        if (k >= uint64_t(count)) return;
        for (const Bundle* bundle = bundles + starts[k]; bundle < bundles + starts[k + 1]; bundle++)
            if (const int64_t wait = lag + bundle->lag - age; wait >= 0)
                due[slot(wait) * tiles + bundle->tile].add({neuron, bundle->first, bundle->stop});
    }

    void next_step() {
        for (int tile = 0; tile < tiles; tile++) due[now * tiles + tile].count = 0;
        now = slot(1);
    }

    void release() {
        for (int64_t n = 0; n < slots * tiles; n++) __builtin_free(due[n].items), due[n] = {};
    }
};
