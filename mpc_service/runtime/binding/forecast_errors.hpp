// The latest errors of a plant's forecasts, for runtime/continuity.py. They are no part of the memory: no solve depends on them.
#pragma once

#include "python_values.hpp"

class RecentErrors {
  public:
    void note(const double *error, size_t size) {
        values.resize(KEPT * (width = size));
        std::copy_n(error, size, values.data() + noted++ % KEPT * size);
    }

    void clear() { noted = 0; }

    // Oldest first.
    nb::list list() const {
        nb::list errors;
        for (size_t i = noted > KEPT ? noted - KEPT : 0; i < noted; i++) errors.append(new_array(values.data() + i % KEPT * width, npy_intp(width)));
        return errors;
    }

  private:
    static constexpr size_t KEPT = 16;
    std::vector<double> values;
    size_t width = 0, noted = 0;
};
