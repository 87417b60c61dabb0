"""Training's checkpoints: where they may lie, and what may load them."""

import shutil
from pathlib import Path

import pytest
import torch

import hydroplan
from forecast.generators.rnn.module import NetworkModule
from tests import made
from tests.hydroplan.test_full_disk import check_resumable, full_at

PRICES = made.price_history(days=120)
TINY = ("model.members=1", "model.hidden_size=4", "model.price.batch_size=4", "validation_days=7")
# By these scores the second epoch is the best, and the search stops after the fourth.
SCORES = (5.0, 1.0, 3.0, 4.0, 0.0)
SEARCH = (*TINY, "model.max_epochs=5", "model.patience=2")


@pytest.fixture(autouse=True)
def known_scores(monkeypatch):
    def validate(module, batch, position):
        module.log("validation", SCORES[module.current_epoch], batch_size=1)

    monkeypatch.setattr(NetworkModule, "validation_step", validate)
    # Slow, and the same every time.
    monkeypatch.setattr("forecast.generators.rnn.training.fit_climate", lambda *_: None)
    monkeypatch.setattr("hydroplan.reports.plots.page.page_bytes", lambda *_: b"")
    monkeypatch.setattr(
        "hydroplan.commands.train.checkpoint_bytes", lambda own: weights(own).detach().numpy().tobytes()
    )


def weights(generator):
    return torch.cat([values.flatten() for values in generator.network.parameters()])


def interrupted_at(monkeypatch, hook, epoch, *keys):
    usual = getattr(NetworkModule, hook)

    def interrupt(module):
        if module.current_epoch == epoch:
            raise KeyboardInterrupt
        usual(module)

    with monkeypatch.context() as patch:
        patch.setattr(NetworkModule, hook, interrupt)
        with pytest.raises(KeyboardInterrupt):
            hydroplan.train(*SEARCH, *keys, prices=PRICES)


@pytest.mark.extended
def test_a_run_resumes_to_the_same_model_wherever_and_whenever_it_stopped(monkeypatch):
    unbroken = weights(hydroplan.train(*SEARCH, prices=PRICES))
    interrupted_at(monkeypatch, "on_train_epoch_start", 2, "out=first")
    shutil.copytree("first", "copy")
    Path("first").rename("a::b")
    interrupted_at(monkeypatch, "on_train_end", 4, "out=search_over")
    interrupted_at(monkeypatch, "on_train_end", 2, "out=training_over")
    for folder in ("copy", "a::b", "search_over", "training_over"):
        assert torch.equal(weights(hydroplan.train(resume=folder, prices=PRICES)), unbroken), folder


@pytest.mark.slow
@pytest.mark.parametrize("name", ["u::a", "memory://b"])
def test_a_folder_is_never_taken_for_a_url(name, monkeypatch):
    Path("v::w").mkdir()
    monkeypatch.chdir("v::w")
    hydroplan.train(*TINY, "model.max_epochs=1", f"out={name}", prices=PRICES)
    assert Path(name, "model.ckpt").is_file()
    assert [path.name for path in Path().iterdir()] == [Path(name).parts[0]]


@pytest.mark.extended
def test_a_full_disk_leaves_what_resume_needs(command):
    PRICES.rename_axis("time").rename("price").to_csv("prices.csv")
    keys = ["prices=prices.csv", *TINY, "model.max_epochs=2"]
    assert command("train", *keys, "out=unbroken").status == 0
    keys.append("out=run")
    for name in ("trial.ckpt", "final.ckpt", "model.ckpt"):
        with full_at(name):
            check_resumable(command("train", *keys), name)
        keys = ["resume=run"]
    assert command("train", *keys).status == 0
    assert Path("run/model.ckpt").read_bytes() == Path("unbroken/model.ckpt").read_bytes()
    assert not Path("run/unfinished").exists()


@pytest.mark.parametrize("release", ["2.9.1+cpu", "2.6.0", "1.13.1"])
def test_an_unsafe_torch_loads_nothing(monkeypatch, release):
    monkeypatch.setattr(torch, "__version__", release)
    monkeypatch.setattr(torch, "load", lambda *_, **__: pytest.fail("It loaded."))
    with pytest.raises(hydroplan.InputError, match=r"torch>=2\.10"):
        hydroplan.train(*TINY, "model.max_epochs=1", prices=PRICES)


def test_an_unsafe_torch_is_not_installed():
    assert '"torch>=2.10,' in (Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8")
