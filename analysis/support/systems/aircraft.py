"""Published aircraft as models. The numbers were read in public transcriptions of the reports.

F-4E with canards: Cambridge University Engineering Department teaching files, 1994-95, usually
attributed to Ackermann. Boeing 747: Heffley and Jewell, NASA CR-2144, 1972, Section IX, in feet,
seconds, radians and pounds. AFTI/F-16: Kapasouris, Athans and Stein, 1990. Skywalker X8: a
short-period fit to a manoeuvre of Løw-Hansen and Hann, doi:10.18710/U4TLYV.
"""

from functools import partial

import numpy as np

from simid.model.model import Model

F4E_ZERO_POLE = 3.074548
F4E_DOUBLE_POLE = 3.10636283833832548
_F4E = {
    "a11": (-0.9896, -1.702, -0.667, -0.5162),
    "a12": (17.41, 50.72, 18.11, 26.96),
    "a13": (96.15, 263.5, 84.34, 178.9),
    "a21": (0.2648, 0.2201, 0.08201, -0.6896),
    "a22": (-0.8512, -1.418, -0.6587, -1.225),
    "a23": (-11.39, -31.99, -10.81, -30.38),
    "b1": (-97.78, -272.2, -85.09, -175.6),
}
_B747 = """
V           221 278 502 726 518 674 830 678 774 871
alpha0_deg  8.5 5.7 3.1 0 6.8 2.5 0 7.3 4.6 2.4
Xu          -0.0209 -0.0108 -0.00499 -0.00777 -0.00247 -0.0028 -0.00643 0.00187 -0.00276 -0.02
Zu          -0.202 -0.15 -0.0807 -0.126 -0.0679 -0.0832 -0.0941 -0.0696 -0.065 -0.0424
Mu          0.000117 0.000181 0.000146 -0.000199 0.000247 8.85e-5 -0.000222 0.000259 0.000193 -6.23e-5
Xw          0.122 0.106 0.0743 0.0345 0.0782 0.0482 0.0253 0.0263 0.0389 0.0159
Zw          -0.512 -0.613 -0.736 -0.963 -0.433 -0.539 -0.624 -0.292 -0.317 -0.401
Mw          -0.00177 -0.00193 -0.00262 -0.00239 -0.0017 -0.0019 -0.00153 -0.00101 -0.00105 -0.0019
Zwd         0.0334 0.0338 0.0297 0.0293 0.0157 0.0156 0.0144 0.00704 0.00656 0.00614
Zq          -6.22 -7.58 -10.4 -12.8 -6.39 -8.09 -9.98 -4.32 -5.16 -6.71
Mwd         -0.000246 -0.00024 -0.000221 -0.000228 -0.000125 -0.000155 -0.000212 -9.05e-5 -0.000116 -0.00016
Mq          -0.357 -0.437 -0.699 -0.925 -0.421 -0.535 -0.668 -0.284 -0.339 -0.401
Xde         0.959 0.971 1.18 0 2.02 1.15 0 1.93 1.44 0.781
Zde         -6.42 -9.73 -21.8 -32.4 -16.9 -26.4 -32.7 -15.1 -17.9 -18.6
Mde         -0.378 -0.574 -1.4 -2.07 -1.09 -1.69 -2.08 -0.97 -1.16 -1.22
Xth         5.7e-5 5.7e-5 5.05e-5 5.05e-5 5.05e-5 5.05e-5 5.05e-5 5.05e-5 5.05e-5 5.05e-5
Zth         -2.49e-6 -2.49e-6 -2.2e-6 -2.2e-6 -2.2e-6 -2.2e-6 -2.2e-6 -2.2e-6 -2.2e-6 -2.2e-6
Mth         3.1e-7 3.1e-7 3.02e-7 3.02e-7 3.02e-7 3.02e-7 3.02e-7 3.02e-7 3.02e-7 3.02e-7
Yv          -0.089 -0.0997 -0.143 -0.197 -0.0822 -0.104 -0.12 -0.0488 -0.0558 -0.0606
Lb          -1.33 -1.63 -3.19 -5.45 -2.05 -2.96 -4.12 -1.45 -3.05 -1.32
Nb          0.168 0.247 0.81 1.82 0.419 0.923 1.62 0.404 0.598 0.971
Lp          -0.975 -1.1 -1.12 -1.47 -0.652 -0.804 -0.974 -0.404 -0.465 -0.459
Np          -0.166 -0.125 -0.0706 -0.0214 -0.0701 -0.0531 -0.0157 -0.0366 -0.0316 0.00284
Lr          0.327 0.198 0.379 0.256 0.376 0.317 0.292 0.312 0.388 0.28
Nr          -0.217 -0.229 -0.246 -0.344 -0.14 -0.193 -0.232 -0.0963 -0.115 -0.141
Lda         0.227 0.318 0.229 0.372 0.128 0.21 0.31 0.0964 0.143 0.186
Nda         0.0264 0.03 0.0285 0.0371 0.0177 0.0199 0.0127 0.00875 0.00775 -0.00611
Ydr         0.0148 0.0182 0.0226 0.0213 0.0131 0.0142 0.0124 0.00777 0.00729 0.00464
Ldr         0.0636 0.11 0.254 0.318 0.148 0.211 0.183 0.115 0.153 0.1
Ndr         -0.151 -0.233 -0.614 -0.97 -0.391 -0.616 -0.922 -0.331 -0.475 -0.442
zeta_ph     0.0417 0.0228 0.0319 0.11 0.0241 0.0264 0.323 0.0636 0.0489 0.304
wn_ph       0.152 0.127 0.0753 0.0368 0.0823 0.0653 0.00984 0.0781 0.0673 0.0311
zeta_sp     0.616 0.629 0.575 0.637 0.446 0.473 0.567 0.357 0.387 0.351
wn_sp       0.771 0.91 1.37 1.63 1.04 1.26 1.3 0.879 0.964 1.35
invT_spiral 0.0427 0.0465 0.0194 0.0203 0.00903 0.0108 0.0103 -0.00234 0.0073 -0.00777
invT_roll   1.11 1.23 1.23 1.56 0.745 0.913 1.06 0.462 0.562 0.478
zeta_dr     0.0878 0.107 0.126 0.153 0.0693 0.0823 0.0981 0.0568 0.0349 0.0929
wn_dr       0.735 0.746 1.06 1.4 0.863 1.07 1.31 0.788 0.947 1.02
"""  # noqa: E501


def f4e(condition, actuators=True):
    """The short period at conditions 1 to 4, or blended between two of them.

    Without the actuator the elevator is the input, and b1, its command's effect, drops out.
    """
    values = {name: np.interp(condition, [1, 2, 3, 4], row) for name, row in _F4E.items()}
    if actuators:
        a = [["a11", "a12", "a13"], ["a21", "a22", "a23"], [0, 0, -14]]
        return _model(["nz", "q", "de"], ["command"], a, [["b1"], [0], [14]], values)
    del values["b1"]
    return _model(["nz", "q"], ["de"], [["a11", "a12"], ["a21", "a22"]], [["a13"], ["a23"]], values)


def b747_table(condition):
    """The derivatives and the report's own modes at conditions 1 to 10."""
    rows = (line.split() for line in _B747.strip().splitlines())
    return {row[0]: float(row[condition]) for row in rows}


def b747(condition, axes="longitudinal", actuators=False):
    """The "longitudinal" or "lateral" motion, or "both", with every derivative free."""
    table = b747_table(condition)
    alpha = np.radians(table["alpha0_deg"])
    speed = table["V"]
    g = 32.174
    sin = np.sin(alpha)
    cos = np.cos(alpha)
    heave = ["Zu", "Zw", f"{speed * cos} + Zq", -g * sin, "Zde", "Zth"]
    heave = [f"({entry}) / (1 - Zwd)" for entry in heave]
    pitch = ["Mu", "Mw", "Mq", 0, "Mde", "Mth"]
    longitudinal = {
        "u": ["Xu", "Xw", -speed * sin, -g * cos, "Xde", "Xth"],
        "w": heave,
        "q": [f"{own} + Mwd * {lift}" for own, lift in zip(pitch, heave, strict=True)],
        "theta": [0, 0, 1, 0, 0, 0],
    }
    lateral = {
        "beta": ["Yv", sin, -cos, g * cos / speed, 0, "Ydr"],
        "p": ["Lb", "Lp", "Lr", 0, "Lda", "Ldr"],
        "r": ["Nb", "Np", "Nr", 0, "Nda", "Ndr"],
        "phi": [0, 1, sin / cos, 0, 0, 0],
    }
    parts = {
        "longitudinal": (longitudinal, ["de", "T"], "XZM"),
        "lateral": (lateral, ["da", "dr"], "YLN"),
    }
    chosen = list(parts.values()) if axes == "both" else [parts[axes]]
    count = len(chosen)
    a = np.zeros((4 * count, 4 * count), object)
    b = np.zeros((4 * count, 2 * count), object)
    states = []
    inputs = []
    values = {}
    for k, (rows, names, letters) in enumerate(chosen):
        block = np.array(list(rows.values()), object)
        own = slice(4 * k, 4 * k + 4)
        a[own, own] = block[:, :4]
        b[own, 2 * k : 2 * k + 2] = block[:, 4:]
        states = [*states, *rows]
        inputs = inputs + names
        values |= {name: value for name, value in table.items() if name[0] in letters}
    return _model(states, inputs, a, b, values, lag=10.0 if actuators else None)


def afti_f16(actuators=False):
    """At 3000 ft and Mach 0.6, with a pole at +5.453."""
    values = {
        **{"Xu": -0.0151, "Xa": -60.5651, "Zu": -0.0001, "Za": -1.3411, "Zq": 0.9929},
        **{"Mu": 0.00018, "Ma": 43.2541, "Mq": -0.86939, "Xde": -2.516, "Xdf": -13.136},
        **{"Zde": -0.1689, "Zdf": -0.2514, "Mde": -17.251, "Mdf": -1.5766},
    }
    a = [["Xu", "Xa", 0, -32.174], ["Zu", "Za", "Zq", 0], ["Mu", "Ma", "Mq", 0], [0, 0, 1, 0]]
    b = [["Xde", "Xdf"], ["Zde", "Zdf"], ["Mde", "Mdf"], [0, 0]]
    states = ["u", "alpha", "q", "theta"]
    return _model(states, ["de", "df"], a, b, values, lag=20.0 if actuators else None)


def x8(actuators=False):
    """The short period, with its constant terms."""
    values = {
        **{"Za": -9.2733, "Zq": 0.51555, "Zde": 2.8052, "Z0": 1.0728},
        **{"Ma": -94.150, "Mq": -3.9908, "Mde": -78.887, "M0": 6.7470},
    }
    a = [["Za", "1 + Zq"], ["Ma", "Mq"]]
    b = [["Zde"], ["Mde"]]
    lag = 1 / 0.07 if actuators else None
    return _model(["alpha", "q"], ["de"], a, b, values, lag=lag, bias=["Z0", "M0"])


def fleet():
    """A builder for every aircraft, with and without actuators, by name."""
    builders = {}
    for actuators, suffix in ((False, ""), (True, " with actuators")):
        for k in (1, 2, 3, 4, F4E_ZERO_POLE, F4E_DOUBLE_POLE):
            builders[f"F-4E {k:.4g}{suffix}"] = partial(f4e, k, actuators)
        for axes in ("longitudinal", "lateral", "both"):
            for k in range(1, 11):
                builders[f"747-{axes} {k}{suffix}"] = partial(b747, k, axes, actuators)
        builders[f"AFTI/F-16{suffix}"] = partial(afti_f16, actuators)
        builders[f"X8{suffix}"] = partial(x8, actuators)
    return builders


def _model(states, inputs, a, b, values, lag=None, bias=None):
    """With a `lag` in rad/s, each input passes through a first-order actuator."""
    a = np.array(a, object)
    b = np.array(b, object)
    if lag:
        n, r = b.shape
        a = np.block([[a, b], [np.zeros((r, n)), -lag * np.eye(r)]])
        b = np.vstack([np.zeros((n, r)), lag * np.eye(r)])
        states = states + inputs
        inputs = [f"{name}_command" for name in inputs]
    table = {"states": states, "inputs": inputs, "A": a.tolist(), "B": b.tolist()}
    if bias:
        table["bias"] = bias + [0] * (len(states) - len(bias))
    return Model({"model": table, "parameters": values})
