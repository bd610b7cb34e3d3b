"""A fit is killed, by its own hand, at the moment that a chosen function is called."""

import multiprocessing
import signal
from types import SimpleNamespace

import numpy as np
import pytest

import hiermember as hm

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")

DIE = """
import os, pathlib, signal
import hiermember._result, hiermember._runs.folder.contents as contents
from hiermember._inference.hmc import SplitHMC
from hiermember._fit import hierarchical, stages
hiermember._result.report_html = lambda run: ""
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
real = {target}
def die(*args, **options):
    if {when}:
        os.kill(os.getpid(), signal.{name})
    return real(*args, **options)
{target} = die
"""
MOMENTS = [  # in the order of a fit, with the stages finished by then
    ("stages.fit_em", "True", 0),
    ("hierarchical.at_the_mode", "True", 1),
    ("hierarchical.BayesFit.score", "True", 1),
    ("hierarchical.has_moved", "True", 1),  # a restart could still reject this posterior
    ("contents.write_catalogue", "True", 2),
    ("pathlib.Path.rename", "args[0].name.startswith('.run.')", 2),
]

CHILD = """
import os, sys
os.environ.update({environment!r})
os.chdir({folder!r})
os.dup2(os.open({log!r}, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 2)
sys.argv = {line!r}
{first}
from hiermember._cli.main import main
main()
"""


@pytest.fixture
def command(tmp_path, tmp_path_factory):
    """The command line in a new process, forked from one that has done the slow imports."""
    context, log = multiprocessing.get_context("forkserver"), tmp_path_factory.mktemp("log") / "log"
    context.set_forkserver_preload(["hiermember._fit.api", "hiermember._cli.main", "arviz"])

    def run(*arguments, first, **environment):
        places = {"folder": str(tmp_path), "log": str(log), "environment": environment}
        script = CHILD.format(line=["hiermember", *arguments], first=first, **places)
        child = context.Process(target=exec, args=(script, {}))
        child.start()
        child.join()
        return SimpleNamespace(returncode=child.exitcode, stderr=log.read_text())

    return run


@pytest.mark.lengthy
def test_a_kill_in_any_stage_corrupts_nothing_and_resume_finishes(
    command, command_here, inputs, fitted, fitted_quick, tmp_path
):
    fitted.save(tmp_path / "run")
    line = ["fit", *inputs, "--out", "run", "--sky", "--quick", "--overwrite", "--resume"]
    for target, when, finished in MOMENTS:
        done = command(*line, first=DIE.format(target=target, when=when, name="SIGKILL"))
        assert done.returncode == -signal.SIGKILL, done.stderr
        assert hm.load(tmp_path / "run").summary == fitted.summary
        assert len(list(tmp_path.glob("run.unfinished/[a-z]*"))) == finished

    done = command_here(*line)
    assert done.returncode == 0
    assert "Finding the mode" not in done.stderr
    resumed = hm.load(tmp_path / "run")
    assert sum("interrupted" in note for note in resumed.summary["notes"]) == 2
    for name in ("p_em", "p_bayes"):
        np.testing.assert_allclose(resumed.members[name], fitted_quick.members[name], atol=1e-9)
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(("name", "cores"), [("SIGINT", "1"), ("SIGINT", "2"), ("SIGKILL", "2")])
def test_stopping_the_sampler_ends_the_process_and_keeps_the_em_stage(
    command, inputs, tmp_path, name, cores
):
    script = DIE.format(
        target="SplitHMC.astep",
        when="die.__dict__.setdefault('calls', []).append(1) or len(die.calls) == 200",
        name=name,
    )
    done = command("fit", *inputs, "--out", "run", "--sky", first=script, NUMBA_NUM_THREADS=cores)
    assert done.returncode == (130 if name == "SIGINT" else -signal.SIGKILL)
    assert "Traceback" not in done.stderr
    assert "Tuning" in done.stderr
    assert not (tmp_path / "run").exists()
    assert len(list(tmp_path.glob("run.unfinished/em-*"))) == 1
