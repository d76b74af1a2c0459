/* liquid-dsp's qdetector over a cf32 file: qdetector RECORDING TRAINING MAX_CFO THRESHOLD
 * Prints each burst's first sample and its offset in cycles a sample. */
#include <complex.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <liquid/liquid.h>

enum { BLOCK = 1 << 15 };

int main(int argc, char **argv)
{
    static float complex training[BLOCK], block[BLOCK];
    FILE *recording = argc == 5 ? fopen(argv[1], "rb") : NULL;
    FILE *training_file = recording ? fopen(argv[2], "rb") : NULL;
    if (!training_file) {
        fputs("usage: qdetector RECORDING TRAINING MAX_CFO THRESHOLD\n", stderr);
        return 2;
    }
    qdetector_cccf detector = qdetector_cccf_create(training, fread(training, sizeof *training, BLOCK, training_file));
    qdetector_cccf_set_range(detector, 2 * M_PI * atof(argv[3]));
    qdetector_cccf_set_threshold(detector, atof(argv[4]));

    /* A detection comes when the buffer that starts with the burst is full. */
    long start = 1 - (long)qdetector_cccf_get_buf_len(detector);
    for (size_t count; (count = fread(block, sizeof *block, BLOCK, recording));)
        for (size_t i = 0; i < count; i++, start++)
            if (qdetector_cccf_execute(detector, block[i]))
                printf("%ld %.12g\n", start, qdetector_cccf_get_dphi(detector) / (2 * M_PI));
    return qdetector_cccf_destroy(detector);
}
