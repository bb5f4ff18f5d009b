// Computes E @ err for frozen weights, place by place. A dense link has one place.

// out = factor * E.vector, from the columns of E. After an interval, most neurons' traces are lost
// in the rounding of the others', and those columns are not read.
template <class Column>
void from_columns(RowSum& sum, real* out, int size, real factor, const real* vector, long length, Column column) {
    real greatest = 0;
    for (long i = 0; i < length; i++) greatest = std::max(greatest, std::abs(vector[i]));
    const real negligible = greatest * std::numeric_limits<real>::epsilon() / length;
    for (long i = 0; i < length; i++)
        if (!(std::abs(vector[i]) <= negligible)) sum.add(column(i), factor * vector[i]);
    std::fill_n(out, size, 0);
    sum.into(out, size, 1, out);
}

// Gathers rows for the upper neurons of each place, and adds them up.
struct PlaceSums {
    const Matrix& E;
    const real* const E_T;  // each place's block of E, transposed
    std::vector<RowSum> sums = std::vector<RowSum>(E.places);

    void add_column(int i, real factor) {
        const int place = E.place_of_column(i);
        sums[place].add(E_T + (E.shared ? i - place * E.columns : i) * E.height, factor);
    }

    // `products` has a row for each row of E.
    void add_row(const real* products, int k, real factor) {
        const int place = E.place_of_row(k);
        sums[place].add(products + (E.shared ? k - place * E.height : k) * E.height, factor);
    }

    void into(int place, real* out, real keep, const real* start) {
        if (E.places == 1) sums[0].into(out, E.height, keep, start);
        else sums[place].into_short(out + place * E.height, E.height, keep, start + place * E.height);
    }

    void into(real* out, real keep, const real* start) {
        for (int place = E.first_place(), stop = E.stop_place(); place < stop; place++) into(place, out, keep, start);
    }

    // For an error that is zero at most neurons.
    void multiply(const real* err, real* out) {
        for (int i = 0; i < E.of_columns.size; i++)
            if (err[i] != 0) add_column(i, err[i]);
        into(out, 0, out);
    }
};

// Updates the product at each spike. `LearningDrive` does that for weights that learn meanwhile.
template <bool FILTERED, bool ADDITIVE, bool FROM_REST> struct FrozenDrive {
    const Matrix &W, &E;
    real* const bottom_up;
    // The product runs a step ahead of the neurons, so it is kept apart if anyone looks at them.
    const bool watched;
    const real *const err, *const z;
    const real* const observed;  // 0 for a lower neuron that sends no error, or null if all do
    const real *const E_T, *const W_E;
    // What `shortcut.py` has read from the equations, under the same names.
    const real decay, of_trace, jump, of_weight;

    const Population &upper = E.of_rows, &lower = E.of_columns;
    Vector E_err{watched * upper.size}, E_z{!FILTERED * upper.size};
    real* const of_error = watched ? E_err.data() : bottom_up;
    PlaceSums sums{E, E_T};

    APART void open() {
        if (!FROM_REST && E.places == 1) {
            const auto column = [&](long i) { return E_T + i * E.height; };
            from_columns(sums.sums[0], of_error, upper.size, 1, err, lower.size, column);
            if (!FILTERED) from_columns(sums.sums[0], E_z.data(), upper.size, of_trace, z, lower.size, column);
            return;
        }
        if (FROM_REST) std::fill(of_error + upper.first, of_error + upper.stop, 0);
        if (FROM_REST && !FILTERED) std::fill(E_z.data() + upper.first, E_z.data() + upper.stop, 0);
        for (int k = upper.first; !FROM_REST && k < upper.stop; k++) {
            const long place = E.place_of_row(k), first = place * E.columns;
            const real* const row = E.row(E.shared ? k - place * E.height : k);
            of_error[k] = dot(row, err + first, E.columns);
            if (!FILTERED) E_z[k] = of_trace * dot(row, z + first, E.columns);
        }
    }

    SELDOM void carry(Progress& progress) {
        progress.numbers(of_error, upper.size), progress.numbers(E_z.data(), !FILTERED * upper.size);
    }

    void begin_step() {
        if (watched) copy(of_error + upper.first, upper.stop - upper.first, bottom_up + upper.first);
    }

    // The product of W and E has a term for each lower neuron, whether or not that is observed.
    APART void take_back_unobserved(int k) {
        const long place = E.place_of_row(k), first = place * E.columns;
        const real* const row = W.row(E.shared ? k - place * E.height : k);
        for (long n = 0; n < E.columns; n++)
            if (!observed[first + n]) sums.add_column(first + n, -of_weight * row[n]);
    }

    // Called after the neurons' update, so many steps after `open`.
    APART void advance(int age) {
        // A sample that carries on from the last begins with spikes whose jumps were not noted.
        if (FILTERED && !FROM_REST && age == 0) return open();
        const auto& below = FILTERED ? lower.previous : lower.spikes;
        const auto& jumps = FILTERED ? lower.previous_jumps : lower.jumps;
        for (size_t n = 0; n < below.size(); n++) sums.add_column(below[n], of_trace * (ADDITIVE ? jump : jumps[n]));
        if (!FILTERED) sums.into(E_z.data(), decay, E_z.data());
        for (const int k : FILTERED ? upper.previously_firing() : upper.firing()) {
            sums.add_row(W_E, k, of_weight);
            if (observed) take_back_unobserved(k);
        }
        if (FILTERED) sums.into(of_error, decay, of_error);
        else sums.into(of_error, 1, E_z.data());
    }
};
