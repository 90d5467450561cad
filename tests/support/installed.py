"""Larder as a user gets it: installed under a prefix, or packaged. Neither touches the system."""
import fcntl
import os

from support.process import built, output_of

PACKAGES = {"server": "larder", "rocksdb": "larder-rocksdb", "postgres": "larder-postgres",
            "valkey": "larder-valkey",
            "dev": "larder-dev"}


def made_once(tmp_path_factory, name, make):
    """A folder that `make` fills, shared by all the workers of a run."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    with open(f"{folder}.lock", "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if os.fstat(lock.fileno()).st_size == 0:
            folder.mkdir(exist_ok=True)
            make(folder)
            print("made", file=lock)
    return folder


def install(prefix, components=PACKAGES, **options):
    # By component, which leaves the install_manifest.txt of a real installation alone.
    for component in components:
        output_of("cmake", "--install", built(""), "--prefix", prefix, "--component", component,
                  **options)


def package(folder):
    """Leaves NAME.deb for each package, and all of them unpacked in root/."""
    output_of("cpack", "--config", built("CPackConfig.cmake"), "-B", folder / "cpack", umask=0o022)
    for deb in (folder / "cpack").glob("*.deb"):
        output_of("dpkg-deb", "--extract", deb, folder / "root")
        deb.rename(folder / f"{deb.name.split('_')[0]}.deb")
