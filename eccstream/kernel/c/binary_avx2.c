/* The binary loops on 32-byte vectors. */
#include "paths.h"

#ifdef __x86_64__
#define TARGET __attribute__((target("avx2")))
#define LOOPS binary_avx2
#define VECTOR_SIZE 32
#include "binary_template.h"
#endif
