"""The switch stops carrying one link in mid-run, while both of its ends still reach everyone else."""

import dualwire
from support.commands import wait_until
from support.lan_cluster import same_answer
from support.namespaces import require

PROBLEM = dualwire.load("paper", demand=259)
OPTIONS = ["--demand", "259", "--compressor", "q1", "--rounds", "300"]


def start_with_a_cut(cluster, timeout):
    """The second and third agent lose each other after some 50 rounds."""
    require("nft")
    cluster.add_agents(PROBLEM.names)
    ends = f"{{ {cluster.hosts[1].address}, {cluster.hosts[2].address} }}"
    cluster.lan.switch.nft(f"""
        table bridge cut {{
            chain forward {{
                type filter hook forward priority 0
                ip saddr {ends} ip daddr {ends} quota over 12000 bytes jump lost
            }}
            chain lost {{
                tcp flags syn counter
                drop
            }}
        }}
    """)
    cluster.start_coordinator(*OPTIONS, "--timeout", timeout)


def test_a_partition_that_heals_changes_nothing(cluster, lan):
    start_with_a_cut(cluster, timeout=12)

    def is_calling_again():
        return "packets 0 " not in lan.switch.call("nft", "list", "chain", "bridge", "cut", "lost")

    wait_until(is_calling_again, "TCP to give the connection up")
    lan.switch.nft("delete table bridge cut")
    run = cluster.finish()
    assert same_answer(run, dualwire.solve(PROBLEM, compressor="q1", rounds=300, engine="inprocess"))
    assert run.bytes.recovery > 0


def test_a_partition_that_lasts_is_named_and_ends_every_process(cluster, lan):
    start_with_a_cut(cluster, timeout=4)
    run = cluster.finish(exit_code=3)
    assert run.status == "failed"
    assert 0 < run.rounds < 300
    blame = f"The link {PROBLEM.names[1]}–{PROBLEM.names[2]} has"
    assert blame in run.message
    assert all(blame in agent.output for agent in cluster.agents)
    assert not any(host.pids() for host in lan.hosts)
