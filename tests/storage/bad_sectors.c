/* Preloaded into a process, makes the file BAD_FILE fail with EIO from byte BAD_FROM to BAD_TO, as a
 * disk does: a read that starts before the bad sectors comes back short. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

/* How much of a read can succeed; 0 if it starts in the bad sectors. */
static size_t readable(int fd, off_t offset, size_t count) {
    struct stat file, bad;
    off_t from = atoll(getenv("BAD_FROM")), to = atoll(getenv("BAD_TO"));
    if (fstat(fd, &file) || stat(getenv("BAD_FILE"), &bad) || file.st_ino != bad.st_ino) return count;
    if (offset >= to || offset + (off_t)count <= from) return count;
    return offset < from ? (size_t)(from - offset) : 0;
}

ssize_t preadv64v2(int fd, const struct iovec *parts, int count, off64_t offset, int flags) {
    (void)count, (void)flags;
    size_t good = readable(fd, offset, parts->iov_len);
    if (!good && parts->iov_len) return errno = EIO, -1;
    return pread(fd, parts->iov_base, good, offset);
}

ssize_t preadv64(int fd, const struct iovec *parts, int count, off64_t offset) {
    return preadv64v2(fd, parts, count, offset, 0);
}
