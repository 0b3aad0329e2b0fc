"""A real Slurm with two nodes of 16 claimed CPUs, in a namespace that has only the loopback interface."""

import os
import re
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

from support import namespaces, ranks
from support.namespaces import call
from support.ranks import wait_until

CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/%n
TmpFS={folder}/tmp-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/%n.log
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=8
NodeName=n1 NodeAddr=127.0.0.1 Port=17001 CPUs=16
NodeName=n2 NodeAddr=127.0.0.1 Port=17002 CPUs=16
PartitionName=main Nodes=n1,n2 Default=YES State=UP
"""
NODES = ("n1", "n2")


class Slurm:
    def __init__(self, folder, name):
        self.name = name
        self.environment = {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PTSOLVE_HOME": str(ranks.PROJECT),
            "PTSOLVE_VENV": sys.prefix,
            # Open MPI skips the loopback interface unless told; yielding keeps more ranks than cores usable.
            "OMPI_MCA_oob_tcp_if_include": "lo",
            "OMPI_MCA_btl_tcp_if_include": "lo",
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "HYDRA_IFACE": "lo",  # MPICH would look up the nodes' names, which only Slurm knows
        }

    def run(self, *command, **environment):
        inside = ["nsenter", f"--net=/run/netns/{self.name}", *command]
        return ranks.wait(ranks.start(inside, **self.environment | environment))

    def call(self, *command, **environment):
        return ranks.succeeded(self.run(*command, **environment)).stdout.strip()

    def submit(self, *arguments, **environment):
        return self.call("sbatch", "--parsable", *arguments, **environment)

    def log(self, job):
        path = Path(f"slurm-{job}.out")
        return path.read_text() if path.exists() else ""

    def finished(self, job, seconds=200):
        """The job's fields as scontrol shows them, once it has left the queue."""
        wait_until(lambda: job not in self.call("squeue", "-h", "-o", "%i").split(), lambda: self.log(job), seconds)
        return dict(re.findall(r"(\w+)=(\S*)", self.call("scontrol", "show", "job", job)))

    def cancel_all(self):
        self.call("scancel", "--partition=main")
        wait_until(lambda: not self.call("squeue", "-h"), "the queue to empty", 60)


def _start_munge(slurm, folder):
    (folder / "munge.key").touch(0o600)
    (folder / "munge.key").write_bytes(os.urandom(128))
    files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
    slurm.call("munged", *files, f"--socket={folder}/munge.socket", "--origin=127.0.0.1")


@contextmanager
def running():
    namespaces.require("munged", "slurmctld", "slurmd", "sbatch")
    with namespaces.scratch() as folder, namespaces.namespace("slurm") as name:
        # getaddrinfo ignores 127.0.0.1 when it decides whether the host has IPv4.
        call("ip", "-n", name, "addr", "add", "127.0.0.2/8", "dev", "lo")
        for child in ("state", *NODES, *(f"tmp-{node}" for node in NODES)):
            (folder / child).mkdir()
        (folder / "slurm.conf").write_text(CONFIGURATION.format(host=socket.gethostname().split(".")[0], folder=folder))
        slurm = Slurm(folder, name)
        _start_munge(slurm, folder)
        slurm.call("slurmctld", "-c")
        for node in NODES:
            slurm.call("unshare", "--uts", "sh", "-c", 'hostname "$0" && exec slurmd -N "$0"', node)
        wait_until(
            lambda: slurm.run("sinfo", "-h", "-t", "idle", "-o", "%D").stdout.strip() == "2",
            lambda: "Slurm to start:\n" + "".join(log.read_text() for log in folder.glob("*.log")),
            60,
        )
        yield slurm
