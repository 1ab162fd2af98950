/* libfec decodes one word a call. The loop is in C, so that the peer is not charged for Python. */
#include <fec.h>

/* Returns the number of symbols corrected. */
long decode_words(unsigned char *words, long count, int parity)
{
    void *code = init_rs_char(8, 0x11d, 0, 1, parity, 0);
    long corrected = 0;
    for (long i = 0; i < count; i++) corrected += decode_rs_char(code, words + 255 * i, 0, 0);
    free_rs_char(code);
    return corrected;
}
