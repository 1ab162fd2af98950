/* The binary loops on whatever 16-byte vectors the base architecture has: SSE2, NEON, or pairs of words. */
#include "paths.h"

#define TARGET
#define LOOPS binary_portable
#define VECTOR_SIZE 16
#include "binary_template.h"
