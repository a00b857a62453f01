import io
import sys

import pytest

from shorefield.engine.cli.commands import build_parser


@pytest.mark.parametrize("encoding", ["cp932", "cp1252", "ascii"])
def test_the_help_prints_in_any_code_page(encoding, monkeypatch):
    parser = build_parser()
    for command in parser._subparsers._group_actions[0].choices:
        console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        monkeypatch.setattr(sys, "stdout", console)
        with pytest.raises(SystemExit, match="0"):
            parser.parse_args([command, "--help"])
        assert b"--out" in console.buffer.getvalue()
