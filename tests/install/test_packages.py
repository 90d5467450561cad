"""What the .deb files hold, need and do."""
import io
import os
import re
import subprocess
import tarfile

from support.installed import PACKAGES
from support.process import ROOT, output_of


def files_of(deb):
    archive = subprocess.check_output(["dpkg-deb", "--fsys-tarfile", deb])
    return {member.name.removeprefix("./"): member
            for member in tarfile.open(fileobj=io.BytesIO(archive))}


def depends(deb):
    return output_of("dpkg-deb", "--field", deb, "Depends").strip()


def test_each_file_is_in_one_package_and_only_root_may_change_it(debs):
    assert {deb.stem for deb in debs.glob("*.deb")} == set(PACKAGES.values())
    owners = {}
    for name in PACKAGES.values():
        for path, member in files_of(debs / f"{name}.deb").items():
            assert (member.uid, member.gid) == (0, 0), path
            assert member.mode in ([0o755] if member.isdir() else [0o644, 0o755]), path
            assert member.isdir() or owners.setdefault(path, name) == name, path
        assert owners[f"usr/share/doc/{name}/copyright"] == name
    assert {path.removeprefix("usr/lib/larder/engines/"): name for path, name in owners.items()
            if path.endswith(".so")} == {
        "filesystem.so": "larder", "classic/utilities.so": "larder",
        "rocksdb.so": "larder-rocksdb",
        "postgres.so": "larder-postgres", "valkey.so": "larder-valkey"}
    headers = {f"usr/{path.relative_to(ROOT)}" for path in ROOT.glob("include/**/*.h*")}
    assert {owners.get(header) for header in headers} == {"larder-dev"}


def test_only_an_engine_package_needs_its_database(debs):
    server = depends(debs / "larder.deb")
    assert "libstdc++6 (>= " in server and not re.search("rocksdb|libpq|hiredis", server)
    version = output_of(debs / "root/usr/bin/larder", "-V").split()[1]
    for engine, library, other in [("rocksdb", "librocksdb", "libpq"),
                                   ("postgres", "libpq", "librocksdb"),
                                   ("valkey", "libhiredis", "libpq")]:
        needs = depends(debs / f"larder-{engine}.deb")
        assert f"larder (= {version})" in needs and library in needs and other not in needs


def test_scripts_add_the_user_and_service_and_leave_the_data(debs, tmp_path):
    root, control = tmp_path / "root", tmp_path / "control"
    output_of("dpkg-deb", "--extract", debs / "larder.deb", root)
    output_of("dpkg-deb", "--control", debs / "larder.deb", control)
    assert (control / "conffiles").read_text() == "/etc/default/larder\n"
    assert (root / "etc/default/larder").is_file()

    def run(script, *arguments):
        output_of(control / script, *arguments,
                  env={"DPKG_ROOT": str(root), "DPKG_MAINTSCRIPT_PACKAGE": "larder"})

    enabled = root / "etc/systemd/system/multi-user.target.wants/larder.service"
    run("postinst", "configure", "")
    users = (root / "etc/passwd").read_text()
    assert re.fullmatch(r"larder:x:\d{3}:\d{3}:[^:]+:/var/lib/larder:\S+/nologin\n", users)
    assert os.readlink(enabled) == "/usr/lib/systemd/system/larder.service"

    enabled.unlink()
    run("prerm", "upgrade", "9")
    run("postinst", "configure", "0.1.0")
    assert not enabled.is_symlink(), "an upgrade enabled a service that was disabled"

    for settings, old_version, is_told in [
            (None, "0.2.0", False), ('LARDER_ENGINE="--memory-file /f"', "0.2.0", True),
            (None, "0.3.0", False), (None, "", False)]:
        if settings:
            (root / "etc/default/larder").write_text(settings)
        told = output_of("sh", "-c", '"$@" 2>&1', "sh", control / "postinst", "configure",
                         old_version,
                         env={"DPKG_ROOT": str(root), "DPKG_MAINTSCRIPT_PACKAGE": "larder"})
        assert ("To start empty" in told) == is_told

    enabled.symlink_to("/usr/lib/systemd/system/larder.service")
    data = root / "var/lib/larder/data"
    data.mkdir(parents=True)
    run("prerm", "remove")
    run("postrm", "remove")
    run("postrm", "purge")
    assert not enabled.is_symlink() and data.exists()
    assert (root / "etc/passwd").read_text() == users
