/* The binary loops on 64-byte vectors. */
#include "paths.h"

#ifdef __x86_64__
#define TARGET __attribute__((target("avx512f,avx512bw")))
#define LOOPS binary_avx512
#define VECTOR_SIZE 64
#include "binary_template.h"
#endif
