"""A user's program, written against commit 2a9d298. Its `results` are stored in program.json."""

import numpy as np
import own

import gridpool
from gridpool import model, theory

COUNTED = ["items", "rounds", "efficiency", "fn_mean", "fp_mean", "success_rate"]


def counted(**study):
    table = gridpool.simulate(**{"p": 0.04, "replicates": 20, "seed": 7} | study)
    return table[COUNTED].astype(float).to_numpy().tolist()


def results():
    grid = gridpool.Grid(5, 3)
    readings = grid.read(np.eye(25)[3] * 0.4 + np.eye(25)[9] * 0.8)
    decoders = [model.Paper(), model.Comp(), model.Dd(), model.Scomp()]
    designs = [
        model.Rectangle(4, 3, 26),
        model.Hyper(20, 6, 2),
        model.ReedSolomon(20, 4, 3),
        model.Random(4, 2, 20, 1),
    ]
    schemes = [model.Halving, model.Sterrett, model.MasterArray, model.Dorfman, own.Audit()]
    exact = gridpool.exact_rates(11, 4, 0.05, 30)
    return {
        "calls": [np.flatnonzero(gridpool.decode(grid, readings, d)).tolist() for d in decoders],
        "pools": [design.pools_of.ravel().tolist() for design in designs],
        "exact": [float(exact.fn), float(exact.fp), float(exact.retests), float(exact.comp_fp)],
        "bounds": [float(theory.fn_bound(11, 4, 0.05)), float(theory.fp_bound(11, 4, 0.05, 30))],
        "ct": [float(model.ct_from_load(model.load_from_ct(31.5)))],
        "schemes": counted(n=4, K=5, schemes=schemes, population=own.Wards()),
        "copies": counted(K=1, schemes=own.Squares(3), assay=model.Binary(0.9, 0.95)),
        "redrawn": counted(
            K=1,
            schemes=[own.EqualPools(40, 14, 10), model.Bernoulli(40, 14, 0.2)],
            population=model.Fixed(),
            decoders=[model.Dd(), own.Counting(2)],
        ),
        "levels": counted(schemes=own.Square(7), loads=own.Tenths(), decoders=["paper", own.Counting]),
        "ct_scale": counted(n=5, L=3, loads=own.Late(), assay=model.Qpcr(), decoders="comp"),
        "likelihood": counted(n=7, L=3, loads=own.Even(), assay=own.Noisy(), decoders="posterior"),
    }
