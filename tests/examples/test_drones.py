import re
import shutil
from concurrent.futures import ThreadPoolExecutor

from tests.manual import ROOT, blocks, port_mover, shell

SOURCE = ROOT / "examples" / "drones"


def test_the_readmes_commands_with_a_patient_and_a_hasty_leader(tmp_path):
    (script,) = blocks("examples/drones/README.md", "sh")

    def fly(stay):
        (directory := tmp_path / stay).mkdir()
        shutil.copy(SOURCE / "drone.py", directory)
        (directory / "ltlguard.toml").write_text(port_mover()((SOURCE / "ltlguard.toml").read_text()))
        output = shell(script.replace("--stay 4", f"--stay {stay}"), directory)
        return re.findall(r"leader_waits (\w+) at", output)

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(fly, ["4", "0.2"])) == [["satisfied"], ["violated"]]
