import pytest
from typer.testing import CliRunner

from gridpool.cli import app


@pytest.mark.parametrize(
    "command", ["", *(one.callback.__name__ for one in app.registered_commands)]
)
def test_the_help_names_no_value_after_a_flag(command):
    text = CliRunner().invoke(app, [*command.split(), "--help"]).output
    assert "Usage" in text and "<bool>" not in text
