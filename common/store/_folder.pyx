"""Work on the files of one folder. Each call gives up the GIL once, however many files it has.

While other threads are busy, getting the GIL back costs more than most system calls do.
"""

import os

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.errno cimport EEXIST, EINTR, ENOENT, ENOMEM, errno
from libc.stdlib cimport free, realloc
from libc.string cimport memcmp, memcpy, strlen
from posix.stat cimport S_ISDIR, fstat, struct_stat
from posix.unistd cimport close, fsync, read, write

cdef extern from "<fcntl.h>" nogil:
    enum: AT_FDCWD, O_CLOEXEC, O_CREAT, O_EXCL, O_NOFOLLOW, O_RDONLY, O_WRONLY
    int openat(int folder, const char *name, int flags, ...)
    int fstatat(int folder, const char *name, struct_stat *status, int flags)

cdef extern from "<stdio.h>" nogil:
    int renameat(int folder, const char *name, int new_folder, const char *new_name)

cdef extern from "<unistd.h>" nogil:
    int linkat(int folder, const char *name, int new_folder, const char *new_name, int flags)
    int unlinkat(int folder, const char *name, int flags)

cdef extern from "<dirent.h>" nogil:
    enum: DT_DIR, DT_LNK, DT_UNKNOWN
    ctypedef struct DIR
    struct dirent:
        unsigned char d_type
        char d_name[1]
    DIR *opendir(const char *path)
    dirent *readdir(DIR *listing)
    int dirfd(DIR *listing)
    int closedir(DIR *listing)

cdef extern from "system_calls.h" nogil:
    void start_write_back(int descriptor)

cdef extern from "Python.h":
    str PyUnicode_DecodeFSDefaultAndSize(const char *name, Py_ssize_t size)

cdef enum:
    READING = O_RDONLY | O_CLOEXEC
    CREATING = O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC
    PIECE_BYTES = 32768


cdef struct File:
    const char *name
    const char *other  # its new name, or the path of a file that may hold its data
    const char *data
    size_t size
    bint flush
    int descriptor

# Each gives 0 or an error number, as do the other functions here that return an int.
ctypedef int Action(int folder, File *files, size_t count) noexcept nogil


cdef class Files:
    """An array for an action, and the names that it points into."""

    cdef File *files
    cdef size_t count
    cdef list names

    def __cinit__(self, size_t count):
        self.files, self.count, self.names = <File *>PyMem_Calloc(count, sizeof(File)), count, []
        if not self.files:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.files)

    cdef const char *encode(self, name) except NULL:
        cdef bytes encoded = _encoded(name)
        self.names.append(encoded)
        return encoded

    cdef run(self, Action *action, str folder):
        cdef const char *path = self.encode(folder)
        cdef int descriptor, error
        with nogil:
            descriptor = openat(AT_FDCWD, path, READING)
            if descriptor < 0:
                error = errno
            else:
                error = action(descriptor, self.files, self.count)
                close(descriptor)
        _check(error, folder)


def write_files(str folder, new_files, bint flush_folder):
    """Write each (name, data, same_in, flush). Every file holds a descriptor until the end."""
    cdef tuple held = tuple(new_files)
    cdef Files files = Files(len(held))
    cdef File *file = files.files
    for name, data, same_in, flush in held:
        file.name, file.data, file.size = files.encode(name), <bytes?>data, len(data)
        file.flush, file.descriptor = flush, -1
        if same_in:
            file.other = files.encode(same_in)
        file += 1
    files.run(_write_all_and_names if flush_folder else _write_all, folder)


def rename_files(str folder, list renames):
    """Do each (name, new name) in turn, and pass over a file that is gone."""
    cdef Files files = Files(len(renames))
    cdef File *file = files.files
    for name, new_name in renames:
        file.name, file.other = files.encode(name), files.encode(new_name)
        file += 1
    files.run(_rename_all, folder)


def remove_files(str folder, tuple names):
    """Pass over a file that is gone."""
    cdef Files files = Files(len(names))
    cdef File *file = files.files
    for name in names:
        file.name = files.encode(name)
        file += 1
    files.run(_remove_all, folder)


def read_sized(str folder, str name, size_t size):
    """Give a file's content, or None if it is gone or has another size."""
    cdef bytes data = PyBytes_FromStringAndSize(NULL, size)
    cdef Files files = Files(1)
    cdef File *file = files.files
    file.name, file.data, file.size = files.encode(name), data, size
    files.run(_read, folder)
    return data if file.data else None


def list_files(folder):
    """Name all that is neither a folder nor a link to one."""
    cdef bytes encoded = _encoded(folder)
    cdef const char *path = encoded
    cdef char *names = NULL
    cdef size_t size = 0
    cdef int error
    cdef DIR *listing
    with nogil:
        listing = opendir(path)
        if listing:
            error = _list(listing, &names, &size)
            closedir(listing)
        else:
            error = errno
    try:
        _check(error, folder)
        return PyUnicode_DecodeFSDefaultAndSize(names, size - 1).split("/") if size else []
    finally:
        free(names)


cdef bytes _encoded(path):
    cdef bytes encoded = os.fsencode(path)
    if strlen(encoded) != <size_t>len(encoded):
        raise ValueError("embedded null byte")
    return encoded


cdef _check(int error, folder):
    if error:
        raise OSError(error, os.strerror(error), os.fspath(folder))


cdef int _write_all(int folder, File *files, size_t count) noexcept nogil:
    cdef int error = 0
    cdef size_t index
    for index in range(count):
        if not error and not (files[index].other and _link(folder, &files[index])):
            error = _write(folder, &files[index])
    for index in range(count):
        if not error and files[index].flush:
            error = _flush(files[index].descriptor)
        if files[index].descriptor >= 0 and close(files[index].descriptor) and not error:
            error = errno
    return error


cdef int _write_all_and_names(int folder, File *files, size_t count) noexcept nogil:
    return _write_all(folder, files, count) or _flush(folder)


cdef int _write(int folder, File *file) noexcept nogil:
    cdef size_t done = 0
    cdef ssize_t written
    file.descriptor = openat(folder, file.name, CREATING, 0o600)
    # Truncating could reach another name of the same file.
    if file.descriptor < 0 and errno == EEXIST and not unlinkat(folder, file.name, 0):
        file.descriptor = openat(folder, file.name, CREATING, 0o600)
    if file.descriptor < 0:
        return errno
    while done < file.size:
        written = write(file.descriptor, file.data + done, file.size - done)
        if written >= 0:
            done += written
        elif errno != EINTR:
            return errno
    if file.flush:
        start_write_back(file.descriptor)
    return 0


cdef bint _link(int folder, File *file) noexcept nogil:
    """Say whether the file is now the only other name of one that holds its data."""
    cdef struct_stat status
    if linkat(AT_FDCWD, file.other, folder, file.name, 0):  # the disks may differ, for one
        return False
    cdef int descriptor = openat(folder, file.name, READING | O_NOFOLLOW)
    if descriptor < 0:
        return False
    if not fstat(descriptor, &status) and status.st_nlink == 2:
        if <size_t>status.st_size == file.size and _holds(descriptor, file.data, file.size):
            file.descriptor = descriptor
            return True
    close(descriptor)
    return False


cdef bint _holds(int descriptor, const char *data, size_t size) noexcept nogil:
    cdef char piece[PIECE_BYTES]
    cdef size_t done = 0
    cdef ssize_t got
    while done < size:
        got = read(descriptor, piece, min(size - done, <size_t>PIECE_BYTES))
        if got <= 0 or memcmp(piece, data + done, got):
            return False
        done += got
    return True


cdef int _flush(int descriptor) noexcept nogil:
    while fsync(descriptor):
        if errno != EINTR:
            return errno
    return 0


cdef int _rename_all(int folder, File *files, size_t count) noexcept nogil:
    cdef size_t index
    for index in range(count):
        if renameat(folder, files[index].name, folder, files[index].other) and errno != ENOENT:
            return errno
    return 0


cdef int _remove_all(int folder, File *files, size_t count) noexcept nogil:
    cdef size_t index
    for index in range(count):
        if unlinkat(folder, files[index].name, 0) and errno != ENOENT:
            return errno
    return 0


cdef int _read(int folder, File *file, size_t count) noexcept nogil:
    """Fill the file's data. If it cannot be filled exactly, set it to NULL."""
    cdef struct_stat status
    cdef char *data = <char *>file.data
    cdef size_t done = 0
    cdef ssize_t got = 1
    file.data = NULL
    cdef int descriptor = openat(folder, file.name, READING)
    if descriptor < 0:
        return 0 if errno == ENOENT else errno
    cdef int error = errno if fstat(descriptor, &status) else 0
    if not error and <size_t>status.st_size == file.size:
        while done < file.size and got and not error:
            got = read(descriptor, data + done, file.size - done)
            if got >= 0:
                done += got
            elif errno != EINTR:
                error = errno
        if done == file.size:
            file.data = data
    close(descriptor)
    return error


cdef int _list(DIR *listing, char **names, size_t *size) noexcept nogil:
    """Gather the names, each followed by a slash."""
    global errno
    cdef size_t room = 0, length
    cdef dirent *entry
    cdef char *larger
    while True:
        errno = 0
        entry = readdir(listing)
        if not entry:
            return errno
        if _is_folder(listing, entry):
            continue
        length = strlen(entry.d_name)
        if size[0] + length >= room:
            room = 2 * room + length + PIECE_BYTES
            larger = <char *>realloc(names[0], room)
            if not larger:
                return ENOMEM
            names[0] = larger
        memcpy(names[0] + size[0], entry.d_name, length)
        names[0][size[0] + length] = c"/"
        size[0] += length + 1


cdef bint _is_folder(DIR *listing, dirent *entry) noexcept nogil:
    cdef struct_stat status
    if entry.d_type != DT_LNK and entry.d_type != DT_UNKNOWN:
        return entry.d_type == DT_DIR
    return not fstatat(dirfd(listing), entry.d_name, &status, 0) and S_ISDIR(status.st_mode)
