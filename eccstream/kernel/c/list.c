/* Listing many folders in one call.
 *
 * A short cut, which judges nothing. A folder in which any call fails is flagged, and the caller lists it again in
 * its own way. After what may be the disk's failure nothing more is tried.
 */
#define _FILE_OFFSET_BITS 64
#include "paths.h"

#ifdef ECC_READS
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>

#ifdef __APPLE__
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif

static bool append(ecc_growing *to, const void *data, size_t size)
{
    if (size > to->room - to->size) {
        size_t room = 2 * (to->size + size);
        char *larger = realloc(to->data, room);
        if (!larger) return false;
        to->data = larger;
        to->room = room;
    }
    memcpy(to->data + to->size, data, size);
    to->size += size;
    return true;
}

static bool in_nanoseconds(struct timespec time, int64_t *ns)
{
    if (time.tv_sec <= INT64_MIN / 1000000000 || time.tv_sec >= INT64_MAX / 1000000000) return false;
    *ns = (int64_t)time.tv_sec * 1000000000 + time.tv_nsec;
    return true;
}

/* `place` ends in a slash, and its path from the root begins at `skip`. Returns 0, or an errno. */
static int list_open(DIR *folder, const char *place, size_t skip, ecc_growing *rows, ecc_growing *paths)
{
    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry) return errno;
        if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, "..")) continue;
        char path[PATH_MAX];
        int length = snprintf(path, sizeof path, "%s%s", place, entry->d_name);
        if (length < 0 || length >= PATH_MAX) return ENAMETOOLONG;
        struct stat about;
        if (fstatat(dirfd(folder), entry->d_name, &about, AT_SYMLINK_NOFOLLOW)) return errno;
        ecc_found row = {.mode = about.st_mode, .size = about.st_size, .inode = about.st_ino,
                         .device = (int64_t)about.st_dev, .links = about.st_nlink,
                         .owner = about.st_uid, .group = about.st_gid};
        if (!in_nanoseconds(about.st_mtim, &row.mtime) || !in_nanoseconds(about.st_ctim, &row.ctime)) return EOVERFLOW;
        if (!append(rows, &row, sizeof row) || !append(paths, path + skip, (size_t)length + 1 - skip)) return ENOMEM;
    }
}

void ecc_list_folders(const char *root, const char *folders, size_t count, ecc_growing *rows, ecc_growing *paths,
                      uint8_t *left)
{
    memset(left, 1, count);
    for (size_t i = 0; i < count; i++, folders += strlen(folders) + 1) {
        char place[PATH_MAX];
        int length = snprintf(place, sizeof place, "%s%s", root, folders);
        if (length < 0 || length >= PATH_MAX) continue;
        size_t rows_before = rows->size, paths_before = paths->size;
        DIR *folder = opendir(place);
        int error = folder ? list_open(folder, place, strlen(root), rows, paths) : errno;
        if (folder) closedir(folder);
        left[i] = error != 0;
        if (!error) continue;
        rows->size = rows_before;
        paths->size = paths_before;
        if (error != ENOENT && error != EACCES) return;
    }
}
#endif
