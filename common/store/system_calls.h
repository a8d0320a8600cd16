/* The system calls that differ between systems, or that only Linux has. */
#pragma once

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdint.h>
#include <sys/stat.h>

enum writers { WRITERS_UNKNOWN, NO_WRITER, SOME_WRITER };

/* Linux grants a read lease only while nobody writes, and only to the file's owner or root. */
static inline enum writers writers_of(int descriptor) {
#ifdef __linux__
    /* A writer that comes meanwhile raises a signal, and the usual one would kill us. */
    if (fcntl(descriptor, F_SETSIG, SIGURG))
        return WRITERS_UNKNOWN;
    if (fcntl(descriptor, F_SETLEASE, F_RDLCK))
        return errno == EAGAIN ? SOME_WRITER : WRITERS_UNKNOWN;
    fcntl(descriptor, F_SETLEASE, F_UNLCK);
    return NO_WRITER;
#else
    return WRITERS_UNKNOWN;
#endif
}

/* Only a hint: it lets one journal commit serve all the files that are flushed next. */
static inline void start_write_back(int descriptor) {
#ifdef __linux__
    sync_file_range(descriptor, 0, 0, SYNC_FILE_RANGE_WRITE);
#endif
}

/* Modulo 2^64. */
static inline uint64_t modified_ns(const struct stat *status) {
#ifdef __APPLE__
    struct timespec time = status->st_mtimespec;
#else
    struct timespec time = status->st_mtim;
#endif
    return (uint64_t)time.tv_sec * 1000000000 + time.tv_nsec;
}
