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
# A prior is a belief about a sound, written as a cost. Notebook 1 believes that drums fill few
# cells of a spectrogram, and the paper that they fill few frames. Another belief is that a hit is
# *smooth along frequency*, as a tone is along time. We swap these for each other, and then write a
# custom prior that beats all three on our piece.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
from course import checker, distance, draw_spectrograms, mark, panels, to_playground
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
# We start from the problem of notebook 1. A spec that `extends` another names only what changes,
# which here is the term for the drums.

# %%
plain = proxsep.Spec.from_yaml("""
params: {lam: 0.75}
variables: {harmonic: {start: input}, percussive: {}}
constraints:
  reconstruction: harmonic + percussive == input
terms:
  tones: l1(stft(harmonic, length=372 ms))
  hits: lam * l1(stft(percussive, length=23 ms))
solver: {iterations: 100}
""")


def hits(formula):
    return proxsep.Spec(extends=plain, terms={"hits": f"lam * {formula}"})


few_frames = hits("l21(stft(percussive, length=23 ms), group=frame)")
smooth = hits("l1(frequency_difference(gdc_stft(percussive, delay_from=input, length=23 ms)))")
display(smooth)

# %% [markdown]
# ## A custom prior
#
# $\ell_1$ charges a coefficient more the louder it is, so it pays to leave a part of every loud hit
# in the other stem. Let the cost level off instead. It starts with the slope of $|x|$, and is flat
# beyond a *knee* $k$:
#
# $$h(x) = u - \frac{u^2}{2k}, \qquad u = \min(|x|, k).$$
#
# Like $\ell_1$, it sees only the size of each entry, so its prox keeps the phase and shrinks the
# size. A size below $\tau$ becomes zero, one above $k$ stays as it is, and a straight line joins
# the two. This is the *firm threshold*. For $\tau \ge k$ no room is left for the line, and the prox
# takes the cheaper of zero and the size itself.


# %%
@proxsep.register("prior", formula=r"\mathrm{firm}(#)")
class Firm(proxsep.Shrinkage):
    """Like ℓ1 for small entries, but all beyond the knee cost the same."""

    convex = False

    def __init__(self, shape, *, knee: proxsep.Positive = 1.0):
        super().__init__(shape)
        self.knee = knee

    def cost(self, size):
        u = min(size, self.knee)
        return u - u**2 / (2 * self.knee)

    def shrink(self, size, tau):
        if tau >= self.knee:
            return size if size**2 > tau * self.knee else 0.0
        return min(max(size - tau, 0) / (1 - tau / self.knee), size)


check_prior(Firm(6, knee=2), 6)

# %% [markdown]
# A wrong prox does not crash: the solver quietly minimises something else. So `check_prior` lets a
# numerical minimiser try to beat your prox on your own cost. It said nothing, so we can go on. The
# decorator has made the class a word of the spec language, with `knee` as a checked key.
#
# ## A fair comparison
#
# Put the new prior in the place of $\ell_1$, with a knee at the size of a loud hit's coefficients.
# A cost that levels off is not convex, so notebook 5's theorem does not hold, and proxsep says so.


# %%
def drums_of(spec, params=None):
    return proxsep.run(spec, mixture, rate, params=params)["percussive"]


def score(drums):
    return snr(truth["percussive"], drums)


mine = hits("firm(stft(percussive, length=23 ms), knee=10)")
with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
    by_l1, by_firm = drums_of(plain), drums_of(mine)
print(f"ℓ1: {score(by_l1):.1f} dB; firm: {score(by_firm):.1f} dB")
print(f"The run says: {caught[0].message}")
warnings.filterwarnings("ignore", ".*no guarantee")  # we have been told

# %% [markdown]
# It loses. But we have kept the λ that was chosen for $\ell_1$, and the new cost is lower
# everywhere. Priors differ in scale, so each must get its own best λ. The median filter has the
# settings that won in notebook 1.

# %% tags=["figure"]
tried = {
    "few frames": (few_frames, [2, 3, 4.5]),
    "smooth along frequency": (smooth, [0.7, 1, 1.4]),
    "few cells: ℓ1": (plain, [0.55, 0.75, 0.9, 1.2]),
    "few cells: firm": (mine, [0.75, 0.9, 1.15, 1.5]),
}
axis, best, curves = panels(1, height=3.4), {}, {}
for name, (spec, weights) in tried.items():
    found = [drums_of(spec, {"lam": lam}) for lam in weights]
    best[name], curves[name] = max(found, key=score), [score(drums) for drums in found]
    axis.semilogx(weights, curves[name], "o-", label=f"{name}, {score(best[name]):.1f} dB")
median = drums_of("hpss-median", {"stft.length": "186 ms", "frames": 9, "bins": 9})
axis.axhline(score(median), color="gray", ls=":", label=f"median filter, {score(median):.1f} dB")
axis.set(xlabel="λ", ylabel="SNR of the drums (dB)")
axis.set_xticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
axis.minorticks_off()
axis.legend()
plt.show()

# %% [markdown]
# Now the firm threshold leads $\ell_1$ by a decibel, and the median filter by three. Smoothness
# only draws level with the filter, and few frames lose to it, so a solver is only as good as its
# prior. We have tuned the knee and λ on the very piece that judges them, and notebook 11 shows how
# to test more strictly.
#
# With no theorem, we should also check that the lead is no accident of where the solver stopped.
# Then look at *what* each prior keeps, at its best λ.

# %%
longer = drums_of(mine, {"lam": 1.15, "solver.iterations": 400})
print(f"firm, after four times the iterations: {score(longer):.1f} dB")
heard = {"true drums": truth["percussive"], "median filter": median, **best}
draw_spectrograms(heard, rate, columns=3)
show_audio(heard, rate)

# %% [markdown]
# proxsep has compiled your `shrink`, so your term runs on the same kernels as the built-in ones:

# %%
print(*(part for part in proxsep.explain(mine, rate).split("\n\n") if part.startswith("Terms")))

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
# Each exercise has a wrong first attempt. Change it and run its cell with Shift+Enter, until the
# verdict is "Correct." The solution is folded away below it.
#
# **1.** The elastic net is $\sum_i |x_i| + \frac12 |x_i|^2$. Correct its `shrink`: set the
# derivative of $\tau(u + u^2/2) + (u - \text{size})^2/2$ to zero.


# %% jupyter={"source_hidden": true} tags=["checker"]
# This cell checks your answer.
@checker
def check_elastic(rule):
    class Elastic(proxsep.Shrinkage):
        convex = True
        shrink = rule

        def cost(self, size):
            return size + size**2 / 2

    try:
        check_prior(Elastic(6), 6)
        complaint = ""
    except AssertionError as error:
        complaint = str(error)
    mark(not complaint, complaint)


# %% tags=["exercise"]
check_elastic(lambda self, size, tau: max(size / (1 + tau) - tau, 0))

# %% [markdown] tags=["solution"]
# <details><summary>Show the solution</summary>
#
# ```python
# # u = (size − τ)/(1 + τ): threshold first, and then scale.
# check_elastic(lambda self, size, tau: max(size - tau, 0) / (1 + tau))
# ```
#
# </details>

# %% [markdown]
# **2.** For which `knee` does the firm threshold give the stems of the built-in `l1`? Comparing
# with a known special case is a good test of anything new.


# %% jupyter={"source_hidden": true} tags=["checker"]
# This cell checks your answer.
@checker
def check_knee(knee):
    steps = {"solver.iterations": 20, "solver.primal_step": 1, "solver.relaxation": 1}
    priors = ({"firm": {"knee": knee}}, "l1")
    gap = distance(*(drums_of(mine, steps | {"terms.hits.prior": prior}) for prior in priors))
    mark(gap < 1e-3, f"They differ by {gap:.1%}. When is h the same as |x|?")


# %% tags=["exercise"]
check_knee(1)

# %% [markdown] tags=["solution"]
# <details><summary>Show the solution</summary>
#
# ```python
# # In the limit of a knee that no coefficient reaches, u²/2k vanishes.
# check_knee(1e6)
# ```
#
# </details>

# %% [markdown]
# ## In the playground
#
# The next cell prints a command to run in a terminal, in the notebook's folder. It opens the whole
# demo piece with your prior as a plugin. Move `lam`, change the `knee`, and compare with `l1`.

# %% tags=["playground"]
to_playground("07", mine.with_params(lam=1.15))
