/* Many reads in one call: of a file, or of files laid end to end.
 *
 * These are short cuts, and judge nothing. A read that does not simply succeed is flagged, and the caller makes it
 * again in its own way. After what may be the disk's failure nothing more is tried.
 */
#define _FILE_OFFSET_BITS 64
#include "paths.h"

#ifdef ECC_READS
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#ifdef __APPLE__
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif

typedef enum { DONE, LEFT, TROUBLE } outcome;

static bool read_whole(int fd, uint8_t *out, int64_t size, int64_t offset)
{
    return pread(fd, out, (size_t)size, (off_t)offset) == size;
}

void ecc_read_file(int fd, int64_t size, const ecc_read *reads, size_t count, uint8_t *out, uint8_t *left)
{
    memset(left, 1, count);
    for (size_t i = 0; i < count; i++) {
        if (reads[i].offset < 0 || reads[i].offset > size - reads[i].size) continue;
        if (!read_whole(fd, out + reads[i].at, reads[i].size, reads[i].offset)) return;
        left[i] = 0;
    }
}

void ecc_write_file(int fd, const ecc_read *writes, size_t count, const uint8_t *data, uint8_t *left)
{
    memset(left, 1, count);
    for (const ecc_read *one = writes; one < writes + count; one++, *left++ = 0)
        if (pwrite(fd, data + one->at, (size_t)one->size, (off_t)one->offset) != one->size) return;
}

/* The file that was read last stays open, since the next read is often of the same. */
typedef struct {
    const ecc_folder *folder;
    const ecc_member *member;
    int fd;
} cursor;

static bool is_at(struct timespec time, int64_t ns)
{
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec == (uint64_t)ns;
}

/* False if the file is no longer as it was listed. */
static bool let_go(cursor *open)
{
    const ecc_member *member = open->member;
    if (!member) return true;
    struct stat now;
    bool same = member->listed_size < 0 || (!fstat(open->fd, &now) && now.st_size == member->listed_size &&
                                            is_at(now.st_mtim, member->mtime) && is_at(now.st_ctim, member->ctime));
    close(open->fd);
    open->member = NULL;
    return same;
}

static outcome read_member(cursor *last, const ecc_member *member, int64_t offset, int64_t size, uint8_t *out)
{
    if (member->name < 0) return LEFT;
    if (last->member != member) {
        if (!let_go(last)) return TROUBLE;
        last->fd = open(last->folder->names + member->name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
        if (last->fd < 0) return errno == ENOENT || errno == EACCES ? LEFT : TROUBLE;
        last->member = member;
    }
    offset += member->skip;
    if (read_whole(last->fd, out, size, offset)) return DONE;
    struct stat now;
    return !fstat(last->fd, &now) && now.st_size < offset + size ? LEFT : TROUBLE;
}

static outcome read_stream(cursor *last, int64_t at, int64_t size, uint8_t *out)
{
    const ecc_folder *folder = last->folder;
    if (at < 0 || at > folder->size - size) return LEFT;
    size_t index = 0;
    for (size_t high = folder->count; index < high;) {
        size_t middle = (index + high) / 2;
        if (folder->members[middle].offset + folder->members[middle].size <= at)
            index = middle + 1;
        else
            high = middle;
    }
    for (int64_t end = at + size, step; at < end; at += step, out += step) {
        const ecc_member *member = index < folder->count ? folder->members + index : NULL;
        if (!member || at < member->offset) {
            step = (member ? MIN(member->offset, end) : end) - at;
            memset(out, 0, (size_t)step);
            continue;
        }
        step = MIN(member->offset + member->size, end) - at;
        outcome result = read_member(last, member, at - member->offset, step, out);
        if (result != DONE) return result;
        index++;
    }
    return DONE;
}

void ecc_read_folder(const ecc_folder *folder, const ecc_read *reads, size_t count, uint8_t *out, uint8_t *left)
{
    cursor last = {folder, NULL, -1};
    outcome result = DONE;
    for (size_t i = 0; i < count && result != TROUBLE; i++) {
        result = read_stream(&last, reads[i].offset, reads[i].size, out + reads[i].at);
        left[i] = result != DONE;
    }
    if (!let_go(&last) || result == TROUBLE) memset(left, 1, count);
}
#endif
