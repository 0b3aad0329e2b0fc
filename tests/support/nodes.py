"""Three nodes that reach each other over TCP only. The fixture `nodes` gives a running set."""

import shlex
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from support import namespaces, ranks
from support.namespaces import call

HOSTS = ("pt1", "pt2", "pt3")

# Stands in for ssh: agent [OPTIONS] HOST COMMAND…
AGENT = """#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
host=$1; shift
exec ip netns exec {prefix}$host unshare --uts sh -c "hostname $host && mount --bind {folder}/hosts /etc/hosts &&
mount --bind {folder}/$host {folder}/local && {{ $*
}}"
"""


class Nodes:
    """All files are shared, except that `local` is a different folder on each node: `disk(host)` from outside."""

    def __init__(self, folder, names):
        self.folder, self.names, self.local, self.agent = folder, names, folder / "local", folder / "agent"

    def disk(self, host):
        return self.folder / host

    def kill(self, host):
        namespaces.kill_all(self.names[host])

    def solver_processes(self):
        return [pid for name in self.names.values() for pid in namespaces.solver_processes(name)]

    def start(self, command, hosts=HOSTS, **environment):
        """Run a command on the first host, as in a PBS job that has one slot for each entry of `hosts`."""
        (self.folder / "nodefile").write_text("".join(f"{host}\n" for host in hosts))
        site = {
            "PBS_NODEFILE": str(self.folder / "nodefile"),
            "PBS_O_WORKDIR": str(Path.cwd()),
            "PTSOLVE_VENV": sys.prefix,
            **dict.fromkeys(["OMPI_MCA_plm_rsh_agent", "PRTE_MCA_plm_ssh_agent"], str(self.agent)),
            **dict.fromkeys(["OMPI_MCA_plm_rsh_no_tree_spawn", "PRTE_MCA_plm_ssh_no_tree_spawn"], "1"),
            "OMPI_MCA_hwloc_base_binding_policy": "none",
            "OMPI_MCA_btl": "self,tcp",
            "OMPI_MCA_mpi_yield_when_idle": "1",
            "HYDRA_LAUNCHER": "ssh",
            "HYDRA_LAUNCHER_EXEC": str(self.agent),
        }
        return ranks.start([self.agent, hosts[0], "exec " + shlex.join(map(str, command))], **site | environment)

    def launch(self, launcher, *arguments, hosts=HOSTS):
        """Start launch/ptsolve or launch/python with one rank for each entry of `hosts`."""
        return self.start([ranks.PROJECT / "launch" / launcher, "-n", len(hosts), *arguments], hosts)

    def ptsolve(self, *arguments, hosts=HOSTS):
        return ranks.wait(self.launch("ptsolve", *arguments, hosts=hosts))


def _connect(switch, name, host, address):
    call("ip", "-n", switch, "link", "add", host, "type", "veth", "peer", "name", "eth0", "netns", name)
    call("ip", "-n", switch, "link", "set", host, "master", "br0", "up")
    call("ip", "-n", name, "addr", "add", f"{address}/24", "dev", "eth0")
    call("ip", "-n", name, "link", "set", "eth0", "up")


@contextmanager
def running():
    namespaces.require()
    with ExitStack() as stack:
        folder, switch = stack.enter_context(namespaces.scratch()), stack.enter_context(namespaces.namespace("switch"))
        call("ip", "-n", switch, "link", "add", "br0", "up", "type", "bridge")
        nodes = Nodes(folder, {host: stack.enter_context(namespaces.namespace(host)) for host in HOSTS})
        addresses = {host: f"10.77.0.{number}" for number, host in enumerate(HOSTS, 1)}
        for host, address in addresses.items():
            _connect(switch, nodes.names[host], host, address)
            nodes.disk(host).mkdir()
        nodes.local.mkdir()
        (folder / "hosts").write_text("127.0.0.1 localhost\n" + "".join(f"{a} {h}\n" for h, a in addresses.items()))
        nodes.agent.write_text(AGENT.format(prefix=switch.removesuffix("switch"), folder=folder))
        nodes.agent.chmod(0o755)
        yield nodes
