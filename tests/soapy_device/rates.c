// Between a device's rate and the air's. It shares nothing with the agent's resampler.
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "front_end.h"

// A Hann-windowed sinc, with each tap twice: for I, and for Q. A process has one factor.
static const float *low_pass(size_t factor) {
    static _Thread_local float *taps;
    static _Thread_local size_t made_for;
    const size_t length = TAPS * factor;
    if (made_for != factor) {
        taps = realloc(taps, 2 * length * sizeof *taps);
        for (size_t n = 0; n < length; n++) {
            const double x = M_PI * (n + 0.5 - length / 2.0) / factor;
            taps[2 * n] = taps[2 * n + 1] = sin(x) / x * pow(cos(x / TAPS), 2);
        }
        made_for = factor;
    }
    return taps;
}

void interpolate(const sample *in, size_t count, size_t factor, sample *out) {
    const sample *taps = (const sample *)low_pass(factor);
    memset(out, 0, count * factor * sizeof *out);
    for (size_t n = 0; n < count; n++, out += factor)
        for (size_t k = 0; k < TAPS; k++) {
            const sample x = in[n + TAPS - 1 - k], *restrict row = taps + k * factor;
            sample *restrict sum = out;
            for (size_t p = 0; p < factor; p++) sum[p].i += x.i * row[p].i, sum[p].q += x.q * row[p].q;
        }
}

void decimate(const sample *in, size_t count, size_t factor, sample *out) {
    const sample *taps = (const sample *)low_pass(factor);
    for (size_t n = 0; n < count; n++, in += factor) {
        sample sum = {0, 0};
        for (size_t k = 0; k < TAPS * factor; k++)
            sum.i += in[k].i * taps[k].i, sum.q += in[k].q * taps[k].q;
        out[n] = (sample){sum.i / factor, sum.q / factor};
    }
}
