// What sheets and delays add: competition within a place, and relays of spikes.

constexpr real NO_MARGIN = -std::numeric_limits<real>::infinity();

// The margin of a neuron that could fire is above that of any that could not.
INLINE real margin_if(int32_t could_fire, real margin) {
    constexpr real least = std::numeric_limits<real>::lowest();
    return fn::choose<real>(could_fire, margin > least ? margin : least, NO_MARGIN);
}

// Adds the winners of the place that begins at neuron `start` to the spikes, in their order.
static inline void add_winners(Population& layer, real* margins, int start, int width, real best, int winners) {
    const size_t first = layer.spikes.size();
    while (best > NO_MARGIN) {
        int winner = width;
        #pragma omp simd reduction(min:winner)
        for (int n = 0; n < width; n++) {
            const int place = margins[n] == best ? n : width;
            winner = place < winner ? place : winner;
        }
        layer.spikes.push_back(start + winner);
        if (!--winners) break;
        best = margins[winner] = NO_MARGIN;
        #pragma omp simd reduction(max:best)
        for (int n = 0; n < width; n++) best = margins[n] > best ? margins[n] : best;
    }
    if (layer.spikes.size() > first + 1) std::sort(layer.spikes.begin() + first, layer.spikes.end());
}

// Hands a population's spikes on, at once or after some steps.
struct Relay {
    const Population& source;
    Population& target;
    // The routes of line n from neuron k are targets[starts[n * source.size + k]] and those after.
    const int32_t *const starts, *const targets;
    // The number of lines, the longest lag, and then each line's lag.
    const int32_t* const lags;
    // A ring with a row of spikes for each of the last steps. Between samples the oldest is first.
    uint8_t* const in_flight;
    const int lines = lags[0], longest = lags[1];

    uint8_t* row(int step) const { return in_flight + long((step + longest) % longest) * source.size; }

    void open(bool reset) const {
        if (reset && longest) std::memset(in_flight, 0, long(longest) * source.size);
    }

    // Where routes merge, `arrived` counts their spikes, and the target fires once.
    void send(long origin, real* arrived) {
        const int32_t *const first = targets + starts[origin], *const stop = targets + starts[origin + 1];
        if (!arrived) target.spikes.insert(target.spikes.end(), first, stop);
        else for (const int32_t* to = first; to < stop; to++)
            if (arrived[*to]++ == 0) target.spikes.push_back(*to);
    }

    void deliver(int step, real* arrived) {
        for (long line = 0; line < lines; line++) {
            const int lag = lags[2 + line];
            if (!lag) for (const int k : source.spikes) send(line * source.size + k, arrived);
            const uint8_t *const then = lag ? row(step - lag) : nullptr, *fired = then;
            while (fired && (fired = static_cast<const uint8_t*>(std::memchr(fired, 1, then + source.size - fired))))
                send(line * source.size + (fired++ - then), arrived);
        }
        if (!longest) return;
        std::memset(row(step), 0, source.size);
        for (const int k : source.spikes) row(step)[k] = 1;
    }

    void close(int steps) const {
        if (longest) std::rotate(in_flight, row(steps), in_flight + long(longest) * source.size);
    }

    void sum_back(const real* of_targets, real* of_source) const {
        std::fill_n(of_source, source.size, 0);
        for (long line = 0, origin = 0; line < lines; line++)
            for (int k = 0; k < source.size; k++, origin++)
                for (int n = starts[origin]; n < starts[origin + 1]; n++) of_source[k] += of_targets[targets[n]];
    }
};

static inline void mean_over_place(const real* source, int size, real* target, int places) {
    for (int width = size / places, start = 0; start < size; start += width) mean(source + start, width, target + start);
}

static inline void mean_over_feature(const real* source, int size, real* target, int places) {
    const int width = size / places;
    std::vector<double> sums(width);
    for (int start = 0; start < size; start += width)
        for (int n = 0; n < width; n++) sums[n] += source[start + n];
    for (int n = 0; n < width; n++) target[n] = real(sums[n] / places);
    for (int start = width; start < size; start += width) copy(target, width, target + start);
}
