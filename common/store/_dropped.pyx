"""Looks at files that other programs have written. Each call gives up the GIL only once."""

import os

from libc.errno cimport EAGAIN, ENOENT, errno
from libc.stdint cimport uint64_t
from posix.fcntl cimport O_CLOEXEC, O_NONBLOCK, O_RDONLY, open
from posix.stat cimport S_ISREG, fstat, lstat, stat, struct_stat
from posix.types cimport off_t
from posix.unistd cimport close, lseek, pread, unlink

cdef extern from "<unistd.h>":
    enum: SEEK_HOLE

cdef extern from "system_calls.h" nogil:
    enum writers: WRITERS_UNKNOWN, NO_WRITER, SOME_WRITER
    writers writers_of(int descriptor)
    uint64_t modified_ns(const struct_stat *status)

cdef enum:
    READING = O_RDONLY | O_NONBLOCK | O_CLOEXEC
    TAIL_BYTES = 32


def is_open_for_writing(path):
    """Give None if the system cannot tell."""
    cdef bytes encoded = os.fsencode(path)
    cdef const char *name = encoded
    cdef writers found = WRITERS_UNKNOWN
    cdef struct_stat status
    cdef int descriptor
    with nogil:
        if stat(name, &status):
            found = NO_WRITER if errno == ENOENT else WRITERS_UNKNOWN
        elif not S_ISREG(status.st_mode):
            found = NO_WRITER
        else:
            descriptor = open(name, READING)
            if descriptor >= 0:
                found = writers_of(descriptor)
                close(descriptor)
            elif errno == EAGAIN:  # somebody holds a write lease
                found = SOME_WRITER
    return None if found == WRITERS_UNKNOWN else found == SOME_WRITER


def looks_unfilled(path, off_t size):
    """Say whether a regular file ends in zeros or has a hole."""
    cdef bytes encoded = os.fsencode(path)
    cdef const char *name = encoded
    cdef char tail[TAIL_BYTES]
    cdef bint unfilled = False
    cdef ssize_t zeros = 0, got
    cdef int descriptor
    with nogil:
        descriptor = open(name, READING)
        if descriptor >= 0:
            got = _read_tail(descriptor, size, tail)
            while zeros < got and not tail[zeros]:
                zeros += 1
            unfilled = zeros == got or (got > 0 and 0 <= lseek(descriptor, 0, SEEK_HOLE) < size)
            close(descriptor)
    return unfilled


def remove_taken(path, signature, off_t size):
    """Remove a file of which `size` bytes were taken, unless its signature has changed.

    If a writer can still reach it, or it has grown, give a descriptor and the last bytes taken.
    """
    cdef bytes encoded = os.fsencode(path)
    cdef const char *name = encoded
    cdef uint64_t inode = signature[0]
    cdef off_t own_size = signature[1]
    cdef uint64_t modified = signature[2] & 0xFFFF_FFFF_FFFF_FFFF
    cdef char tail[TAIL_BYTES]
    cdef struct_stat status
    cdef ssize_t got = -1
    cdef int descriptor, error = 0
    cdef bint removed = False
    with nogil:
        descriptor = open(name, READING)
        if descriptor >= 0:
            got = _read_tail(descriptor, size, tail)
        if lstat(name, &status):
            error = errno
        elif status.st_ino == inode and status.st_size == own_size:
            if modified_ns(&status) == modified:
                error = errno if unlink(name) else 0
                removed = error == 0 or error == ENOENT
        if descriptor >= 0 and not (removed and got >= 0 and _needs_watching(descriptor, size)):
            close(descriptor)
            descriptor = -1
    if error and error != ENOENT:
        raise OSError(error, os.strerror(error), os.fspath(path))
    return None if descriptor < 0 else (descriptor, tail[:got])


cdef ssize_t _read_tail(int descriptor, off_t size, char *tail) noexcept nogil:
    cdef off_t count = min(size, <off_t>TAIL_BYTES)
    return pread(descriptor, tail, count, size - count)


cdef bint _needs_watching(int descriptor, off_t size) noexcept nogil:
    cdef struct_stat status
    if writers_of(descriptor) == SOME_WRITER:
        return True
    return not fstat(descriptor, &status) and (status.st_nlink > 0 or status.st_size > size)
