"""The migration of plans that earlier releases stored."""

from typing import Any


def migrated(old: dict[str, Any]) -> dict[str, Any]:
    """The JSON of a plan of format 1 or 2 as that of format 3. Any other is left as it is.

    Format 1 held a grid for the ideal assay, or a search's design for qPCR. Format 2 held a
    study's winner. Both had the study's keys beside the rates.
    """
    if old["plan_format"] >= 3:
        return old
    assay = old.get("assay", {"kind": "ideal"})
    loads = dict(old.get("loads", {"kind": "ct_mixture" if old["scale"] == "ct" else "uniform"}))
    shift = loads.get("already_shifted_by", 0)
    if "ct_values" in old:
        loads = {"kind": "ct_file", "shift": shift}

    n, L = old["n"], old["L"]
    scheme = dict(old.get("design", {"kind": "grid", "n": n, "L": L}))
    pools_by_sample = scheme.pop("pools_by_sample", [])
    if scheme["kind"] == "file" or ":" in scheme["kind"]:
        scheme = {"kind": "file"}
    decoder = old.get("decoder", {"kind": "paper"})
    decoder = {key: value for key, value in decoder.items() if key != "bare" and value is not None}
    if decoder["kind"] == "posterior":
        decoder["kind"] = "safe_posterior"
    elif old.get("rounds") == 2 and assay["kind"] != "ideal":
        decoder |= {"kind": "safe", "decoder": decoder["kind"]}
    population = old.get("population", {"kind": "independent"})
    if decoder["kind"] == "safe_posterior" and population["kind"] == "risk":
        decoder["use_risk"] = False  # no other study gave a plan, but the key was left out

    scenarios = list(old.get("scenarios", []))
    for key in ("at_half_prevalence", "at_twice_prevalence"):
        if key in old and (p := old[key]["prevalence"]) != old.get("max_prevalence"):
            truth = {"p": p, "required": False}
            scenarios.append(old[key] | {"name": f"p = {100 * p:.10g}%", "truth": truth})

    study = {
        "p": old["prevalence"],
        "K": old["levels"],
        "limits": old.get("limits", {"epsilon": old["epsilon"], "eta": old["eta"]}),
        "assay": assay,
        "loads": loads,
        "population": population,
        "scheme": scheme,
        "decoder": None if scheme["kind"] == "dorfman" else decoder,
    }
    new = {
        "plan_format": 3,
        "study": study,
        # A cutoff of 40 was the default, and nothing says whether it was also given.
        "cutoff_is_given": assay.get("cutoff", 40) != 40,
        "scenarios": scenarios,
        "ct_values": [round(ct - shift, 10) for ct in old.get("ct_values", [])],
        "pools_by_sample": pools_by_sample,
    }
    for rival in old.keys() & {"dorfman", "mezard"}:  # one with no rates had error-free tests
        new[rival] = {"fn_rate": 0.0, "fp_rate": 0.0} | old[rival]
    return {"samples": n * n, "pools": n * L, "rounds": 1} | old | new
