"""One node's view of a shared directory, under the rules of nfs(5). For tests where the kernel has no NFS.

    python nfs-model.py SERVER MOUNT [--skew SECONDS] [--errors SHARE]

Each node mounts SERVER for itself, through FUSE. What is modelled:

- Lookups, failed ones too, and attributes are remembered for a minute (acdirmax, acregmax).
- Opening a file asks the server for its attributes. So does opening a directory, and if that has changed the
  lookups in it are forgotten (close-to-open, lookupcache=all).
- A file that another node has replaced or deleted gives ESTALE, by its remembered name or by an open handle.
- A share of the calls inside a store fail with EIO, half of them after they took effect (soft).
- Locks hold within the node only (local_lock=all).
- Times are the server's, which differ from the node's by the skew.
"""

import argparse
import errno
import os
import random
import re
import time
from contextlib import contextmanager, suppress
from pathlib import Path, PurePath

import mfusepy

REMEMBERED = 60.0
IN_A_STORE = re.compile(r"(?!.*/slurm(/|$)).*\.clik/")
"""Slurm itself does not try again, so its scripts and logs are spared."""


def failure(number):
    return OSError(number, os.strerror(number))


class Client(mfusepy.Operations):
    use_ns = True

    def __init__(self, server, skew, errors):
        self._server, self._skew, self._errors = server, round(skew * 1e9), errors
        self._lookups = {}  # directory -> name -> (expiry, attributes or None)
        self._versions = {}  # directory -> how it was when last opened
        self._random = random.Random(skew)

    def getattr(self, path, fh=None):
        directory, name = os.path.split(path)
        expiry, found = self._lookups.get(directory, {}).get(name, (0, None))
        if fh:
            found = os.fstat(fh)
        elif time.monotonic() > expiry:
            found = self._ask(path)
        if found is None:
            raise failure(errno.ENOENT)
        times = {f"st_{k}time": getattr(found, f"st_{k}time_ns") + self._skew for k in "amc"}
        return times | {f"st_{k}": getattr(found, f"st_{k}") for k in ("mode", "nlink", "uid", "gid", "size")}

    def opendir(self, path):
        with self._call(path):
            self._revalidate(path)
            version = self._at(path).stat().st_mtime_ns, self.readdir(path, 0)
            if self._versions.get(path) != version:
                self._versions[path] = version
                self._lookups.pop(path, None)
        return 0

    def readdir(self, path, fh):
        return [".", "..", *(entry.name for entry in self._at(path).iterdir())]

    def open(self, path, flags):
        with self._call(path, late=False):
            self._revalidate(path)
            return os.open(self._at(path), flags)

    def create(self, path, mode, fi=None):
        with self._call(path, late=False), self._changing(path):
            return os.open(self._at(path), fi | os.O_CREAT, mode)

    def read(self, path, size, offset, fh):
        with self._call(path):
            return os.pread(self._fresh(fh), size, offset)

    def write(self, path, data, offset, fh):
        with self._call(path), self._changing(path):
            return os.pwrite(self._fresh(fh), data, offset)

    def fsync(self, path, datasync, fh):
        with self._call(path):
            self._fresh(fh)

    def release(self, path, fh):
        os.close(fh)

    def truncate(self, path, length, fh=None):
        with self._call(path), self._changing(path):
            os.truncate(fh or self._at(path), length)

    def utimens(self, path, times=None):
        with self._call(path), self._changing(path):
            os.utime(self._at(path))

    def chmod(self, path, mode):
        with self._changing(path):
            self._at(path).chmod(mode)

    def chown(self, path, uid, gid):
        with self._changing(path):
            os.chown(self._at(path), uid, gid)

    def mkdir(self, path, mode):
        with self._call(path), self._changing(path):
            self._at(path).mkdir(mode)

    def rmdir(self, path):
        with self._call(path), self._changing(path):
            self._at(path).rmdir()

    def unlink(self, path):
        with self._call(path), self._changing(path):
            self._at(path).unlink()

    def rename(self, old, new):
        with self._call(new), self._changing(old), self._changing(new):
            self._at(old).rename(self._at(new))

    def statfs(self, path):
        found = os.statvfs(self._server)
        return {key: getattr(found, key) for key in dir(found) if key.startswith("f_")}

    def _at(self, path):
        return self._server / PurePath(path).relative_to("/")

    def _ask(self, path):
        directory, name = os.path.split(path)
        found = None
        with suppress(FileNotFoundError, NotADirectoryError):
            found = self._at(path).lstat()
        self._lookups.setdefault(directory, {})[name] = time.monotonic() + REMEMBERED, found
        return found

    def _revalidate(self, path):
        directory, name = os.path.split(path)
        _, remembered = self._lookups.get(directory, {}).get(name, (0, None))
        found = self._ask(path)
        if found is None or (remembered and remembered.st_ino != found.st_ino):
            self._forget(path)
            raise failure(errno.ESTALE)

    def _fresh(self, handle):
        if os.fstat(handle).st_nlink == 0:
            raise failure(errno.ESTALE)
        return handle

    def _forget(self, path):
        directory, name = os.path.split(path)
        self._lookups.get(directory, {}).pop(name, None)
        for inner in list(self._lookups.pop(path, ())):
            self._forget(f"{path}/{inner}")

    @contextmanager
    def _changing(self, path):
        """A node knows of its own changes."""
        try:
            yield
        finally:
            self._forget(path)

    @contextmanager
    def _call(self, path, late=True):
        fails = IN_A_STORE.match(path or "") and self._random.random() < self._errors
        if fails and not (late and self._random.random() < 0.5):
            raise failure(errno.EIO)
        yield
        if fails:
            raise failure(errno.EIO)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("server", type=Path)
    parser.add_argument("mount")
    parser.add_argument("--skew", type=float, default=0.0)
    parser.add_argument("--errors", type=float, default=0.0)
    options = parser.parse_args()
    os.umask(0)
    no_kernel_cache = {"entry_timeout": 0, "attr_timeout": 0, "negative_timeout": 0}
    client = Client(options.server.absolute(), options.skew, options.errors)
    mfusepy.FUSE(client, options.mount, foreground=True, nothreads=True, **no_kernel_cache)
