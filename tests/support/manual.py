"""Reads the code out of a page of docs/, so that tests run what the reader is shown."""
import re
import subprocess

from support.process import ROOT


class Page:
    def __init__(self, name):
        self.text = (ROOT / "docs" / name).read_text()

    def blocks(self, language):
        return re.findall(rf"^```{language}\n(.*?)^```$", self.text, re.S | re.M)

    def write_files(self, folder):
        """Writes each block that follows a line such as "`name`:" or "`name`, continued:"."""
        listings = re.findall(r"^`(\S+)`(?:, continued)?:\n\n```\w+\n(.*?)^```$", self.text,
                              re.S | re.M)
        for name, code in listings:
            with open(folder / name, "a") as file:
                file.write(code)
        return len(listings)


def replay(transcript, **options):
    """Runs each `$ command`. It must print what follows it, where `...` stands for any lines."""
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", transcript, re.M):
        done = subprocess.run(["sh", "-c", command], text=True, capture_output=True, **options)
        assert done.returncode == 0, done.stdout + done.stderr
        pattern = "".join(r"(?:.*\n)*?" if line == "...\n" else re.escape(line)
                          for line in shown.splitlines(keepends=True))
        assert re.fullmatch(pattern, done.stdout), f"$ {command}\n{done.stdout}"
