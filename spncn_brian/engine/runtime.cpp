// What the engine does besides kernels. It holds no equation, and is compiled once.

template <class T> static T* as(Argument argument) { return static_cast<T*>(argument.data); }

EXPORTED int64_t run(Schedule* schedule) {
    const FlushDenormals while_running;
    return schedule->run();
}

// Runs one task outside a schedule, with the same treatment of denormal numbers.
EXPORTED void run_task(void (*function)(void*), void* arguments) {
    const FlushDenormals while_running;
    function(arguments);
}

// The arguments are a queue and an event list.
EXPORTED void send(const Argument* arguments) {
    Queue& queue = *as<Queue>(arguments[0]);
    for (const int32_t neuron : EventList(arguments[1])) queue.send(neuron);
}

EXPORTED void next_step(const Argument* arguments) { as<Queue>(arguments[0])->next_step(); }

// Fires a list of spikes. The arguments are an event list; the neuron and the step of each spike, in
// the order of time; the steps after which they repeat, or 0; the next spike; and the present step.
EXPORTED void replay(const Argument* arguments) {
    EventList events(arguments[0]);
    const int32_t *neurons = as<int32_t>(arguments[1]), *steps = as<int32_t>(arguments[2]);
    const int64_t room = arguments[0].length - 1, period = *as<int32_t>(arguments[3]);
    const int64_t count = arguments[1].length < arguments[2].length ? arguments[1].length : arguments[2].length;
    int32_t& next = *as<int32_t>(arguments[4]);
    int64_t step = *as<int64_t>(arguments[5]);
    if (period > 0) {
        step %= period;
        if (next > 0 && next <= count && steps[next - 1] >= step) next = 0;
    }
    events.clear();
    for (; next < count && steps[next] <= step; next++)
        if (events.count < room) events.push_back(neurons[next]);
}

EXPORTED void add_arrivals(Queue* queue, int64_t wait, const Arrival* arrivals, int64_t count) {
    for (int64_t n = 0; n < count; n++) queue->due[queue->slot(wait) * queue->tiles].add(arrivals[n]);
}

EXPORTED void release(Queue* queue) { queue->release(); }

// A hash that is as quick as reading the memory. Each step is one to one, so a change of a single
// word always shows.
EXPORTED uint64_t fingerprint(const unsigned char* bytes, int64_t size) {
    constexpr int LANES = 64;
    uint32_t lanes[LANES] = {};
    int64_t done = 0;
    for (; done + 4 * LANES <= size; done += 4 * LANES) {
        #pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            uint32_t word;
            __builtin_memcpy(&word, bytes + done + 4 * lane, 4);
            const uint32_t mixed = (lanes[lane] ^ word) * 0x9E3779B1U;
            lanes[lane] = mixed ^ mixed >> 15;
        }
    }
    uint64_t hash = size;
    const auto add = [&](uint64_t word) {
        hash = (hash ^ word) * 0x9E3779B97F4A7C15ULL;
        hash ^= hash >> 32;
    };
    for (const uint32_t lane : lanes) add(lane);
    for (; done < size; done++) add(bytes[done]);
    return hash;
}
