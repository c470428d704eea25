import os

import pytest

# Tests run a process per core. BLAS threads on top of that only wait for one another.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def own_consent_folder(tmp_path_factory):
    """Consent to the tests' C is not recorded in the developer's own cache."""
    from firmware_bridge.c_code import consent

    folder = tmp_path_factory.mktemp("consent")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(consent, "folder", lambda: folder)
        yield


@pytest.fixture
def as_flags():
    """For tests of lower layers: their messages name options as `tuner tune` would."""
    from tuner.options.commands import COMMANDS
    from tuner.options.wording import on_command_line

    with on_command_line(COMMANDS["tune"]).in_force():
        yield


@pytest.fixture(scope="module")
def brief_fuzzy_search():
    """For tests of what is done with rules, where how good they are does not matter."""
    from tuner.controllers.fuzzy import search

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            search, "STAGES", [stage._replace(evaluations=320) for stage in search.STAGES]
        )
        yield
