"""The reported bytes against what the network carried."""

import json

import pytest

import dualwire
from support.capture import Capture
from support.cases import case_path
from support.commands import DUALWIRE
from support.lan_cluster import AGENT_PORT, PORT, same_answer
from support.namespaces import require

CASE = case_path("case30")
NAMES = [f"G{number}" for number in range(1, 7)]


def link_flows(cluster, flows):
    """By sender and receiver: each flow between agents, and where its rounds begin in its stream."""
    names = {host.address: name for host, name in zip(cluster.hosts, NAMES, strict=True)}
    links = {}
    for flow in flows:
        if cluster.hub.address in (flow.sender, flow.receiver):
            assert PORT in (flow.source_port, flow.target_port)
        else:
            assert AGENT_PORT in (flow.source_port, flow.target_port)
            pair = names[flow.sender], names[flow.receiver]
            # A link opens with two messages from the caller, and one in answer.
            starts = flow.message_starts()[2 if flow.target_port == AGENT_PORT else 1 :]
            # An agent that hears late of the end may call a neighbour that has left.
            if starts:
                assert pair not in links
                links[pair] = flow, starts
    return links


def ip_bytes(links):
    return sum(packet.size for flow, starts in links.values() for packet in flow.packets_from(starts[0]))


@pytest.mark.parametrize("encryption", ["--encrypt", "--no-encrypt"])
def test_a_capture_agrees_with_the_report(cluster, lan, encryption):
    capture = Capture(lan)
    cluster.add_agents(NAMES)
    cluster.start_coordinator(CASE, "--topology", "grid", "--rounds", "500", encryption)
    run = cluster.finish()
    links = link_flows(cluster, capture.flows())

    edges = {(NAMES[i], NAMES[j]) for i, j in run.summary["graph"]["edges"]}
    assert len(edges) == 7
    assert set(links) == edges | {(second, first) for first, second in edges}
    assert {len(starts) for _, starts in links.values()} == {run.rounds}

    streams = {pair: len(flow.stream) - starts[0] for pair, (flow, starts) in links.items()}
    reported = zip(run.links["sender"], run.links["receiver"], run.links["stream_bytes"], strict=True)
    assert streams == {(sender, receiver): stream for sender, receiver, stream in reported}
    assert run.bytes.stream == sum(streams.values())
    assert run.bytes.encryption == (33 * run.messages if encryption == "--encrypt" else 0)
    assert run.bytes.ip == pytest.approx(ip_bytes(links), rel=0.01)
    everything = sum(packet.size for flow, _ in links.values() for packet in flow.packets)
    assert run.bytes.ip + run.bytes.setup == pytest.approx(everything, rel=0.01)


def test_packet_loss_changes_only_the_ip_bytes(cluster, lan):
    require("nft")
    lan.switch.nft("""
        table bridge loss {
            chain forward {
                type filter hook forward priority 0
                ether type ip ip protocol tcp numgen random mod 100 < 5 drop
            }
        }
    """)
    capture = Capture(lan)
    cluster.add_agents(NAMES)
    cluster.start_coordinator(CASE)
    run = cluster.finish()
    assert same_answer(run, dualwire.solve(CASE, engine="inprocess"))

    links = link_flows(cluster, capture.flows())
    carried = sum(len(p.data) for flow, starts in links.values() for p in flow.packets_from(starts[0]))
    assert run.bytes.stream == sum(len(flow.stream) - starts[0] for flow, starts in links.values())
    assert carried > 1.02 * run.bytes.stream
    resent = run.bytes.ip - run.bytes.stream - 52 * run.bytes.packets  # IPv4, and TCP with timestamps
    assert resent > 0.02 * run.bytes.stream
    assert run.bytes.ip == pytest.approx(ip_bytes(links), rel=0.03)


def run_alone(lan, *options):
    """A local run in a fresh namespace, and the IP bytes that its loopback interface counted."""
    host = lan.lone_host()
    host.call(DUALWIRE, "run", *options, "--out", lan.folder / "run")
    counted = json.loads(host.call("ip", "-json", "-statistics", "link", "show", "lo"))[0]["stats64"]["tx"]
    return dualwire.read_run(lan.folder / "run"), counted["bytes"]


@pytest.mark.parametrize("options", [[], ["--encrypt"], ["battery"]], ids=str)
def test_the_loopback_counter_agrees_with_the_report(lan, options):
    run, counted = run_alone(lan, *options)
    assert run.bytes.ip + run.bytes.setup + run.bytes.control == pytest.approx(counted, rel=0.03)


def test_a_q3_message_is_small(lan):
    run, counted = run_alone(lan, "--compressor", "q3")
    assert run.status == "converged"
    assert run.bytes.stream / run.messages <= 5
    assert run.bytes.ip / run.messages <= 70
    assert run.bytes.ip + run.bytes.setup + run.bytes.control == pytest.approx(counted, rel=0.03)
