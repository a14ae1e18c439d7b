"""Record a release for the compatibility tests: `python freeze.py FOLDER`, with it installed."""

import inspect
import json
import pickle
import sys
import warnings
from pathlib import Path
from shutil import rmtree

import numpy as np
import pandas as pd

import jeek_connectome as jc
from jeek_connectome.cli import build_parser
from jeek_connectome.simulation import make_cohort

STUDY = {"confounds": ["age"], "site": "site", "cv": 3, "n_permutations": 99, "n_resamples": 5}


def public_callables():
    modules = {"": jc} | {
        f"{name}.": getattr(jc, name) for name in ("knowledge", "plotting", "simulation", "solver")
    }
    for prefix, module in modules.items():
        for name in set(module.__all__) - {"JeekWarning"}:  # which has no signature
            yield prefix + name, (value := getattr(module, name))
            for method, function in inspect.getmembers(value, inspect.isfunction):
                if inspect.isclass(value) and method[0] != "_" and "jeek" in function.__module__:
                    yield f"{prefix}{name}.{method}", function


def interface():
    signatures = {
        name: [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(value).parameters.values()
        ]
        for name, value in public_callables()
    }
    commands = next(a for a in build_parser()._actions if a.dest == "command").choices
    flags = {
        f"{command} {flag}": [a.dest, a.nargs, repr(a.default), a.choices]
        for command, parser in commands.items()
        for a in parser._actions
        for flag in a.option_strings or [a.dest]
        if a.dest != "help"
    }
    return {"signatures": signatures, "flags": flags}


def small_cohort(seed):
    source = jc.load_atlas("dosenbach160")
    table = pd.DataFrame(source.coords, columns=list("xyz"))
    atlas = jc.load_atlas(table.assign(name=source.names, network=source.networks)[:8])
    cohort, _ = make_cohort(
        12, atlas=atlas, n_times=60, n_planted=3, effect=0.4, sites=list("ab") * 12, random_state=0
    )
    rng = np.random.default_rng(seed)
    cohort.series = [(x + 0.3 * rng.normal(size=x.shape)).astype("f4") for x in cohort.series]
    cohort.participants["age"] = rng.uniform(8, 40, 24).round(1)
    cohort.participants["iq"] = rng.normal(100, 15, 24).round(1)
    cohort.participants["fd"] = rng.lognormal(-2, 0.5, 24).round(3)
    return cohort


def small_task():
    """Eight people's runs, in which two regions share a signal during the hard blocks."""
    rng = np.random.default_rng(0)
    onsets = 20 + 44 * np.arange(6)
    events = {"onset": onsets, "duration": [24] * 6, "trial_type": ["easy", "hard"] * 3}
    runs = rng.normal(size=(8, 150, 6)).astype("f4")
    for start in onsets[1::2] // 2 + 3:
        runs[:, start : start + 12, :2] += rng.normal(size=(8, 12, 1))
    by_id = {f"sub-{i}": run for i, run in enumerate(runs)}
    people = pd.DataFrame({"participant_id": list(by_id)})
    events = pd.DataFrame(events)
    return jc.load_cohort(by_id, people, conditions=["easy", "hard"], events=events, t_r=2)


def freeze(folder):
    folder.mkdir()
    parts = [
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(entries.items()))
        + "\n}"
        for part, entries in interface().items()
    ]
    (folder / "interface.json").write_text("{" + ",\n".join(parts) + "}\n")
    cohort = small_cohort(0)
    jc.export_earlier(jc.run_study(small_cohort(1), **STUDY), folder / "export.npz")
    earlier = jc.load_earlier(folder / "export.npz")  # a study would record the path
    ungrouped = jc.Cohort(cohort.series, None, cohort.ids, cohort.atlas, cohort.participants)
    task = small_task()
    studies = {
        "group": jc.run_study(cohort, earlier=earlier, motion="fd", **STUDY),
        "score": jc.run_study(ungrouped, test="iq", **STUDY),
        "focus": jc.run_study(cohort, focus=cohort.atlas.names[0], **STUDY),
        "task": jc.run_study(task, test="condition", cv=2, n_permutations=99, n_resamples=5),
    }
    cohorts = dict.fromkeys(studies, cohort) | {"task": task}
    for name, results in studies.items():
        jc.save_results(results, folder / name)
        rmtree(folder / name / "figures")
        (folder / name / "report.html").unlink()
    model = jc.DifferentialNetworkClassifier(cohort.atlas)
    objects = studies | {
        "cohort": cohort,
        "cohorts": cohorts,
        "one-sided": jc.run_study(cohort, direction="negative", **STUDY | {"cv": "none"}),
        "predictions": {name: study.predict(cohorts[name]) for name, study in studies.items()},
        "connectomes": jc.Connectomes(cohort.series[:3], cohort.atlas),
        "effect": jc.estimate_effect(
            cohort.series, cohort.participants, "group:age", atlas=cohort.atlas, n_permutations=99
        ),
        "evaluation": jc.evaluate(model, cohort.series, cohort.groups, cv=2, n_permutations=19),
        "search": jc.JointKnowledgeConnectivityCV(cohort.atlas).fit(cohort.series, cohort.groups),
        "tested": jc.JointKnowledgeConnectivity(
            coords=cohort.atlas.coords, fdr=0.2, positive="patient"
        ).fit(cohort.series, cohort.groups),
        "subjects": jc.SubjectConnectivity(cohort.atlas).fit(cohort.series),
    }
    objects["transformed"] = {
        name: objects[name].transform(cohort.series) for name in ("search", "tested", "subjects")
    }
    (folder / "estimators.pickle").write_bytes(pickle.dumps(objects))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    freeze(Path(sys.argv[1]))
