import os
import subprocess
import sys

import pytest
from conftest import ROOT, keys


def test_privacy_amplification_gives_both_sides_the_same_shorter_key(site):
    pytest.importorskip("cryptomite")
    site.start().drop("block", keys(20_001, 0.02))
    leaked = site.reports("block")[0]["leaked_bits"]
    (site.folder / "seed").write_bytes(os.urandom(5001))
    for daemon in site.daemons:
        arguments = [daemon.links[0].outbox / "block.json", "seed", "0.6", f"{daemon.side}.secret"]
        script = ROOT / "examples/privacy_amplification.py"
        subprocess.run([sys.executable, script, *arguments], cwd=site.folder, check=True)
    hers, his = ((site.folder / f"{side}.secret").read_bytes() for side in ("alice", "bob"))
    assert hers == his
    assert len(hers) == (12_000.6 - leaked - 79.73) // 8
    assert len(set(hers)) > 200
