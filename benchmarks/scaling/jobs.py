"""Job scripts from the templates in launch/, so that a site's modules and account are set in one place."""

from __future__ import annotations

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from benchmarks.harness import PROJECT


def job_script(scheduler: str, ranks: int, ranks_per_node: int, arguments: Sequence[str], summary: Path) -> str:
    full, rest = divmod(ranks, ranks_per_node)
    chunks = [
        f"{count}:ncpus={n}:mpiprocs={n}:ompthreads=1" for count, n in ((full, ranks_per_node), (1, rest)) if count * n
    ]
    replacements = {
        r"(?<=--nodes=)[\d-]+": str(full + bool(rest)),
        r"(?<=--ntasks=)\d+": f"{ranks}\n#SBATCH --exclusive",
        r"(?<=select=).*": "+".join(chunks) + "\n#PBS -l place=excl",
        r"(?m)^project=.*": f"project={shlex.quote(str(PROJECT))}",
        r'"\$@"(?=\s*\Z)': f"{shlex.join(arguments)} > {shlex.quote(str(summary))}",
    }
    script = (PROJECT / "launch" / f"{scheduler}.sh").read_text()
    for pattern, text in replacements.items():
        script = re.sub(pattern, text.replace("\\", "\\\\"), script)
    return script
