"""`larder --check-engine` passes right engines, and names the rule that a broken one breaks."""
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support.process import built

# The fault of broken_engine.c: the rule that must fail, and part of the reason given.
FAULTS = {
    "blocks": ("STATS reports", "waited 10 seconds for `execute` to return"),
    "never-completes": ("STATS reports", "waited 10 seconds for a pending batch"),
    "completes-twice": ("an item is stored", "`complete` was called on a batch that was over"),
    "completes-when-done": ("an item is stored", "although `execute` returned DONE"),
    "uses-old-batch": ("no batch is used", "`value_buffer` was called on a batch that was over"),
    "overruns-buffer": ("an item is stored", "was overrun"),
    "keeps-removed": ("an item is stored", 'GET "a": expected NOT_FOUND, got OK'),
    "refuses-remove": ("an item is stored", 'REMOVE "a" was answered UNSUPPORTED'),
    "stops-at-nul": ("a value is any bytes", r'expected the value "\x00", got ""'),
    "folds-case": ("a key is any bytes", 'expected the value "kA", got "ka"'),
    "short-flags": ("flags keep", "expected flags 16909060, got 772"),
    "ignores-no-value": ("NO_VALUE gives", "expected 0 bytes to be delivered, got 5"),
    "restarts-cas": ("each PUT gives a greater CAS", "expected a CAS above 2, got 1"),
    "add-overwrites": ("PUT obeys IF_ABSENT", "IF_ABSENT: expected EXISTS, got OK"),
    "put-ignores-cas": ("PUT obeys IF_CAS", "IF_CAS: expected NOT_FOUND, got OK"),
    "remove-ignores-cas": ("REMOVE obeys IF_CAS", "expected EXISTS, got OK"),
    "unchanged-is-cas": ("IF_UNCHANGED compares", "expected EXISTS, got OK"),
    "ignores-chosen-cas": ("SET_CAS stores", "expected CAS 9295995896645158664"),
    "drops-marks": ("the STALE and WINNER", "expected marks 1, got 0"),
    "peek-fetches": ("a read sets FETCHED", "expected no FETCHED"),
    "short-expiry": ("the expiry is kept", "expected OK, got NOT_FOUND"),
    "keeps-past-expiry": ("an expiry that has come", "expected NOT_FOUND, got OK"),
    "never-expires": ("an item that expires", "expected NOT_FOUND, got OK"),
    "join-keeps-marks": ("APPEND joins", "expected marks 0, got 3"),
    "prepend-appends": ("PREPEND joins", 'expected the value "+old", got "old+"'),
    "joins-unbounded": ("a joined value over -I", "expected TOO_LARGE, got OK"),
    "cuts-largest": ("a value as long as -I", "which differs at byte"),
    "increment-sticks": ("INCREMENT counts", 'expected the value "1"'),
    "decrement-wraps": ("DECREMENT counts", 'expected the value "0"'),
    "counts-words": ("a value that is no counter", "expected NOT_A_NUMBER, got OK"),
    "change-ignores-cas": ("joining and counting obey", "expected EXISTS, got OK"),
    "ignores-touch": ("TOUCH reads", "expected expires_at"),
    "touch-renews-cas": ("TOUCH keeps the CAS", "expected CAS"),
    "foresee-removes": ("foresee changes nothing", "expected OK, got NOT_FOUND"),
    "runs-backwards": ("operations are applied in order", "expected NOT_FOUND, got OK"),
    "mixes-pieces": ("operations are applied in order", "its pieces were mixed"),
    "short-batches": ("a batch may hold 256", "NOT_RUN although the batch was not full"),
    "writes-when-full": ("a full batch stops", "left NOT_RUN: expected NOT_FOUND, got OK"),
    "misses-without-buffer": ("a host that is out of", "expected NO_SPACE, got NOT_FOUND"),
    "reuses-loans": ("a lent value", "changed while it was on loan"),
    "two-line-description": ("the name is one word", r'got "two\x0alines"'),
    "knows-every-group": ("STATS reports", "expected NOT_FOUND, got OK"),
    "wordy-counter": ("STATS reports", 'expected a number for evictions, got "no"'),
    "scan-skips": ("SCAN lists", "to be listed"),
    "scan-repeats": ("SCAN lists", "expected one listing, got a second"),
    "scan-lists-dead": ("SCAN lists", "no listing of an absent key"),
    "scan-is-endless": ("SCAN lists", "the same cursor 100 times"),
    "prefix-is-cut": ("SCAN_PREFIX lists", 'expected "m" not to be listed'),
    "prefix-is-no-key": ("SCAN_PREFIX lists", r'expected "m\xff" to be listed'),
    "private-items": ("a completed write is seen", "expected OK, got NOT_FOUND"),
    "shares-scratch": ("sessions on different keys", "expected"),
    "racy-add": ("a race to add", "expected one session to succeed"),
    "racy-cas": ("racing PUTs", "swaps that each added 1"),
    "racy-count": ("racing increments", "expected the value"),
    "racy-append": ("racing appends", "expected value_bytes"),
    "tears-writes": ("a reader never sees half", "expected the value"),
    "quiesce-abandons": ("quiesce completes", "left NOT_RUN"),
}
# These misuse a batch, which must not lead the checker to misuse memory.
UNDER_ASAN = {"blocks", "never-completes", "completes-twice", "uses-old-batch", "overruns-buffer"}
# These break one rule only, and no other may take the blame.
NARROW = {"blocks", "never-completes", "uses-old-batch", "folds-case", "short-flags", "racy-add",
          "racy-cas", "racy-count", "drops-marks", "scan-skips", "prefix-is-cut", "reuses-loans"}

KEPT, FRESH = "acknowledged writes are all kept, or none is", "no CAS is given out again"

RESULT = re.compile(r"^  (\S.*?)  +(pass|FAIL|unsupported|not checked)\n(?:      (.*)\n)?", re.M)


class Report:
    def __init__(self, *flags, build="release"):
        done = subprocess.run([built("larder", build), "--check-engine", *flags], text=True,
                              capture_output=True, timeout=120)
        self.status, self.text, self.log = done.returncode, done.stdout, done.stderr
        assert "Sanitizer" not in self.log, self.log

    def rules(self, outcome):
        """The reason given for each rule with this outcome."""
        return {rule: why for rule, came, why in RESULT.findall(self.text) if came == outcome}

    def reason(self, outcome, rule_start):
        return next((why for rule, why in self.rules(outcome).items()
                     if rule.startswith(rule_start)), None)

    def assert_passed(self):
        assert self.status == 0 and not self.rules("FAIL"), self.text + self.log
        counts = [len(self.rules(outcome)) for outcome in ("pass", "unsupported", "not checked")]
        assert self.text.endswith("\n{} passed, 0 failed, {} unsupported, {} not checked\n"
                                  .format(*counts))
        assert counts[0] >= 25


def check_broken(fault, build="release"):
    return Report("-E", built("test-engines/broken.so", build), "-e", fault, build=build)


def side_by_side(function, arguments):
    """A check mostly waits for an item to expire, so many can run at once."""
    with ThreadPoolExecutor(24) as pool:
        return list(pool.map(function, arguments))


def test_each_fault_is_caught_by_its_rule():
    reports = side_by_side(
        lambda fault: check_broken(fault, "asan" if fault in UNDER_ASAN else "release"), FAULTS)
    missed = {}
    for (fault, (rule, reason)), report in zip(FAULTS.items(), reports):
        caught = report.status == 1 and reason in (report.reason("FAIL", rule) or "")
        if not caught or (fault in NARROW and len(report.rules("FAIL")) > 1):
            missed[fault] = report.status, report.rules("FAIL")
    assert not missed

    by_fault = dict(zip(FAULTS, reports))
    assert by_fault["blocks"].reason("not checked", "SCAN lists") == "the engine is stuck"
    assert "the keys of this check are removed" in by_fault["blocks"].rules("pass")
    assert "may remain" in by_fault["refuses-remove"].reason("FAIL", "the keys of this check")


def test_what_a_restart_loses_is_caught(tmp_path):
    faults = {"loses-writes": (KEPT, "expected OK, got NOT_FOUND"),
              "loses-removes": (KEPT, "expected NOT_FOUND, got OK"),
              "dies-saving": (KEPT, "ended inside `destroy`"),
              "forgets-cas": (FRESH, "expected a CAS above")}
    right, *reports = side_by_side(lambda fault: check_broken(f"{fault} {tmp_path}/{fault}"),
                                   ["none", *faults])
    right.assert_passed()
    assert {KEPT, FRESH} <= right.rules("pass").keys()
    assert right.log.endswith("items: 1, resident: intact, intrusions: 0\n")
    for (rule, reason), report in zip(faults.values(), reports):
        assert report.status == 1 and list(report.rules("FAIL")) == [rule], report.text
        assert reason in report.rules("FAIL")[rule]


def test_memory_engine_passes():
    for report in side_by_side(lambda build: Report(build=build), ["release", "asan", "tsan"]):
        report.assert_passed()
        assert "SCAN lists each live item exactly once" in report.rules("pass")


def test_minimal_engine_passes_without_the_optional_operations():
    report = Report("-E", built("examples/minimal.so", "asan"), build="asan")
    report.assert_passed()
    assert report.reason("unsupported", "APPEND") == "the server builds it from GET and PUT"
    assert report.reason("unsupported", "FLUSH") == "not listed in `operations`"


def test_right_engines_pass_and_keep_what_they_held():
    whole, early, plain = side_by_side(check_broken, ["", "completes-early", "plain"])
    for report in whole, early, plain:
        report.assert_passed()
        assert report.log.endswith("items: 1, resident: intact, intrusions: 0\n")
        assert [rule.split()[0] for rule in report.rules("not checked")] == [
            "FLUSH", "RESIZE", "CUSTOM"]
    rooms = "a value in a room is stored, even after a refusal"
    relabel = "RELABEL sets the expiry, marks and CAS, and keeps the value"
    assert list(whole.rules("unsupported")) == list(early.rules("unsupported")) == [
        KEPT, FRESH, rooms, relabel]
    assert list(plain.rules("unsupported")) == [
        KEPT, FRESH, "SET_CAS stores the chosen CAS", "the STALE and WINNER marks are kept", rooms,
        "TOUCH keeps the CAS and the marks", relabel]


def test_report_of_a_crash_ends_with_the_rule_being_checked():
    report = check_broken("crashes")
    assert report.status == 70
    assert report.text.splitlines()[-1].strip().startswith("STATS reports")


@pytest.mark.parametrize("limit", ["1k", "32m"])
def test_value_limit_is_respected(limit):
    Report("-m", "128", "-I", limit).assert_passed()
