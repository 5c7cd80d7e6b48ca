"""Made-up run folders, for sizes and endings that would be slow or hard to get from real runs."""

import csv
import json

import numpy as np

from dualwire.common.csv_text import escape

HOSTILE_NAMES = ["<script>", r"$\frac$", "[bold]", "=1+1", '_a & "b"', "发电厂 Süd"]
# Bytes in each made-up message, beyond its payload of one byte a value.
HEADER, FRAMING, ENCRYPTION, TCP_IP = 1, 2, 33, 52


def write_csv(path, header, rows):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(header.split())
        writer.writerows([escape(c) if isinstance(c, str) else c for c in row] for row in rows)


def make_run(
    folder, *, names=5, periods=1, rounds=60, status="converged", sockets=True, settings=(), **summary
):
    """A run on a ring whose error falls to 1e-7, or rises to 1e300 if it diverged."""
    names = [f"G{k + 1}" for k in range(names)] if isinstance(names, int) else names
    settings = {"compressor": "round", "tol": 1e-6, "seed": 0, **dict(settings)}
    m, answered = len(names), status not in ("diverged", "failed") and rounds > 0
    edges = [[k, (k + 1) % m] for k in range(m if m > 2 else m - 1)]
    messages, encryption = 2 * len(edges), ENCRYPTION * bool(settings.get("encrypt"))
    stream = periods + HEADER + FRAMING + encryption
    each = {"payload": periods, "stream": stream, "ip": stream + TCP_IP, "packets": 1}
    each |= {"header": HEADER, "framing": FRAMING, "encryption": encryption}

    def sent(times):
        return {key: times * size if sockets or key == "payload" else None for key, size in each.items()}

    upper = 100.0 + 50 * (np.arange(m) % 7)
    z = upper[:, None] * np.clip(
        np.cos(np.arange(m))[:, None] + 0.4 + 0.3 * np.sin(np.arange(periods) / 9), 0, 1
    )
    price = (20 + np.sin(np.arange(periods) / 9)).tolist()
    errors = np.logspace(0, 300 if status == "diverged" else -7, rounds + 1)[1:].tolist()
    traffic = [sent(messages)[key] for key in ("payload", "stream", "ip")]

    folder.mkdir(parents=True)
    write_csv(
        folder / "rounds.csv",
        "round violation disagreement error price_min price_mean price_max seconds "
        "messages payload_bits payload_bytes stream_bytes ip_bytes",
        (
            [
                k,
                e / 2,
                e / 3,
                e,
                *(20 - 9 * e * f for f in (2, 1, 0)),
                k / 1000,
                messages,
                3 * traffic[0],
                *traffic,
            ]
            for k, e in enumerate(errors, 1)
        ),
    )
    write_csv(
        folder / "links.csv",
        "sender receiver messages payload_bytes ip_bytes",
        (
            [names[a], names[b], rounds, sent(rounds)["payload"], sent(rounds)["ip"]]
            for edge in edges
            for a, b in (edge, edge[::-1])
        ),
    )
    write_csv(
        folder / "solution.csv",
        "agent index z lower upper",
        ([names[k], t, z[k, t], 0, upper[k]] for k in range(m) for t in range(periods) if answered),
    )
    whole = {
        "format": 1,
        "status": status,
        "message": f"The made-up run ended as {status}.",
        "rounds": rounds,
        "cost": 1234.5 if answered else None,
        "price": price if answered else None,
        "violation": errors[-1] / 2 if answered else None,
        "agents": [{"name": n, "z": z[k].tolist() if answered else None} for k, n in enumerate(names)],
        "messages": messages * rounds,
        "payload_bits": 3 * periods * messages * rounds,
        "bytes": sent(messages * rounds),
        "seconds": {"startup": 0.3, "rounds": rounds / 1000},
        "settings": settings,
        "problem": {"name": "made-up", "rows": periods, "units": {"z": "MW", "price": "$/MWh"}},
        "optimum": {"cost": 1234.5, "price": price},
        "command": "dualwire run made-up.csv",
    }
    (folder / "summary.json").write_text(json.dumps(whole | summary), encoding="utf-8")
    return folder
