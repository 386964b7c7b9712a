# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 7. Swap a prior, then write your own
#
# A prior is a belief about a sound, written as a cost. The paper believes that drums occupy few
# frames. Another belief is that a hit is *smooth along frequency*, as a tone is along time. We try
# that one first, and then one that proxsep does not have.

# %%
import matplotlib.pyplot as plt
import numpy as np
from course import distance, draw_spectrograms, mark, panels
from IPython.display import display

import proxsep
from proxsep.evaluation import snr
from proxsep.operators import GDCSTFT, STFT, group_delay
from proxsep.report import show_audio
from proxsep.testing import check_prior

rate = 22050
truth = proxsep.demo_piece(seconds=4, rate=rate)
mixture = sum(truth.values())

# %% [markdown]
# ## A click is smooth only after a phase correction
#
# A click at sample $n_0$ of a frame has the spectrum $g[n_0]\,e^{-2\pi j k n_0/N}$. Its magnitude
# is flat, but its phase turns from bin to bin, so the plain difference of two bins is large. The
# rate of turning is the *group delay* $n_0$, which can be measured. Undoing it is notebook 3's
# trick with time and frequency exchanged.

# %%
click = np.eye(1, 1024, 520)[0]
F = STFT(click.shape, length=128)
corrected = GDCSTFT(F, group_delay(F, click))
frame = np.argmax(np.abs(F @ click).sum(axis=1))
for axis, name, operator in zip(
    panels(2, sharey=True), ("STFT", "corrected"), (F, corrected), strict=True
):
    spectrum = (operator @ click)[frame, 1:-1]
    axis.plot(spectrum.real, label="real part")
    axis.plot(np.abs(spectrum), "--", label="magnitude")
    axis.set(title=f"One frame of a click: {name}", xlabel="bin")
axis.legend()
plt.show()

# %% [markdown]
# ## The swap
#
# A spec that `extends` another names only what changes. `null` drops a term. This is the built-in
# `hpss-frequency-smooth`.

# %%
smooth = proxsep.Spec.from_yaml("""
extends: hpss-paper
params: {lam: 0.08}
terms:
  sparse_hits: null
  smooth_hits:
    of: percussive
    stft: {length: 23 ms}
    through: [{gdc_stft: {delay_from: input}}, frequency_difference]
    prior: l1
    weight: $lam
""")
display(smooth)

# %% [markdown]
# ## A prior of your own
#
# $\ell_1$ charges every coefficient, however faint, so it strips the quiet hiss from a snare. Let
# small ones go free: $h(x) = \sum_i \max(|x_i| - w,\, 0)$. The solver needs its value and its prox.
# An entry within $w$ of zero has no reason to move. A larger one moves inwards by $\tau$, as under
# $\ell_1$, but stops at $w$, where the cost ends. The phase stays as it is.


# %%
@proxsep.register("prior", formula=r"\mathrm{dead}(#)")
class DeadZone(proxsep.Prior):
    """Σ max(|x| − width, 0): small entries are free."""

    convex = supports_complex = True

    def __init__(self, *, width: proxsep.Positive = 0.1):
        self.width = width

    def __call__(self, x):
        return float(np.maximum(np.abs(x) - self.width, 0).sum())

    def prox(self, x, tau):
        size = np.maximum(np.abs(x), self.width)
        return x * np.maximum(size - tau, self.width) / size


check_prior(DeadZone(width=0.5), 6)

# %% [markdown]
# A wrong prox does not crash: the solver quietly minimises something else. So `check_prior` lets a
# numerical minimiser try to beat your prox on your own value. It said nothing, so we can go on. The
# decorator has made the class a word of the spec language, with `width` as a checked key.

# %% tags=["figure"]
hits = {"prior": {"dead_zone": {"width": 0.05}}, "stft": {"length": "23 ms"}}
mine = proxsep.Spec(extends="hpss-paper", params={"lam": 0.05}, terms={"sparse_hits": hits})
specs = {
    "few frames (the paper)": "hpss-paper",
    "smooth along frequency": smooth,
    "dead zone": mine,
}
drums = {name: proxsep.run(spec, mixture, rate)["percussive"] for name, spec in specs.items()}
for name, stem in drums.items():
    print(f"{name:25}{snr(truth['percussive'], stem):5.1f} dB")
draw_spectrograms({"true drums": truth["percussive"], **drums}, rate, columns=2)

# %%
show_audio({"true drums": truth["percussive"], **drums}, rate)

# %% [markdown]
# Your term runs as you wrote it, in NumPy, while the other stays on the compiled kernels:

# %%
print(proxsep.explain(mine, rate).partition("Terms")[2].partition("Steps")[0])

# %% [markdown]
# ## Package it
#
# Put the class in a file, and `proxsep run spec.yaml song.wav --plugin mine.py` finds it. To share
# it, make that file a package and name it in `pyproject.toml`:
#
# ```toml
# [project.entry-points."proxsep.plugins"]
# mine = "mine"
# ```
#
# After `pip install`, every spec can use it and `proxsep list` shows it. The folder
# `examples/proxsep-elastic` of the repository is such a package, in three files.
#
# ## Exercises
#
# **1.** The elastic net is $\sum_i |x_i| + \frac12 |x_i|^2$. Correct its prox. For $x > 0$, set the
# derivative of $\tau(u + u^2/2) + (u - x)^2/2$ to zero.


# %% tags=["exercise"]
def check_elastic(formula):
    class Elastic(proxsep.Prior):
        convex = supports_complex = True
        prox = staticmethod(formula)

        def __call__(self, x):
            return float(np.sum(np.abs(x) + np.abs(x) ** 2 / 2))

    try:
        check_prior(Elastic(), 6)
        complaint = ""
    except AssertionError as error:
        complaint = str(error)
    mark(not complaint, complaint)


def soft(x, threshold):
    return x * (1 - threshold / np.maximum(np.abs(x), threshold))


check_elastic(lambda x, tau: soft(x / (1 + tau), tau))

# %% jupyter={"source_hidden": true} tags=["solution"]
# Solution
# u = (x − τ)/(1 + τ): threshold first, and then scale.
check_elastic(lambda x, tau: soft(x, tau) / (1 + tau))

# %% [markdown]
# **2.** For which `width` does the dead zone give the stems of the built-in `l1`? Comparing with a
# known special case is a good test of anything new.


# %% tags=["exercise"]
def check_width(width):
    priors = ({"dead_zone": {"width": width}}, "l1")
    settings = [{"terms.sparse_hits.prior": p, "solver.iterations": 20} for p in priors]
    gap = distance(*(proxsep.run(mine, mixture, rate, params=s)["percussive"] for s in settings))
    mark(gap < 1e-3, f"They differ by {gap:.1%}. What is h when nothing is free?")


check_width(1)

# %% jupyter={"source_hidden": true} tags=["solution"]
# Solution
# The limit of no width. Zero itself is refused, because the signature says `Positive`.
check_width(1e-7)
