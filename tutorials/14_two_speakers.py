# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 14. Two speakers
#
# Two people talk at once, and two microphones hear both. We know neither the voices nor the room.
# So far we have told sounds apart by their character, such as steady or sudden, but two voices have
# the same character. What differs is where they come from. This is *blind source separation*.
#
# Our speakers are synthetic. Each says a row of vowels, with pauses between them.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.optimize
import scipy.signal
from course import checker, distance, draw_spectrograms, mark, panels, to_playground
from IPython.display import display

import proxsep
from proxsep.evaluation import snr
from proxsep.operators import STFT
from proxsep.report import show_audio

rate, samples = 8000, 48000
rng = np.random.default_rng(0)
VOWELS = [(730, 1090, 2440), (270, 2290, 3010), (300, 870, 2240), (530, 1840, 2480)]  # formants


def syllable(pitch):
    """Pulses at a gliding pitch and some breath, which ring in the formants of one vowel."""
    size = rng.integers(rate // 8, rate // 3)
    cycles = np.cumsum(np.linspace(*pitch * rng.uniform(0.8, 1.25, 2), size)) / rate
    source = np.diff(np.floor(cycles), prepend=0) + 0.03 * rng.normal(size=size)
    formants = [scipy.signal.iirpeak(f, f / 150, rate) for f in rng.choice(VOWELS)]
    sound = sum(scipy.signal.lfilter(b, a, source) for b, a in formants) * np.hanning(size)
    return np.pad(rng.uniform(0.3, 1) * sound, (0, rng.integers(rate // 5)))


def speaker(pitch):
    voice = np.concatenate([syllable(pitch) for _ in range(48)])[:samples]
    return 0.05 * voice / voice.std()


voices = np.array([speaker(120), speaker(200)])
draw_spectrograms({"the low voice": voices[0], "the high voice": voices[1]}, rate)

# %% [markdown]
# ## Without a room
#
# Suppose first that each microphone hears each voice at once, only louder or softer. Then
# $x = As$ for a $2 \times 2$ matrix $A$, and we look for a *demixing matrix* $W$ that undoes it.
#
# Plot one microphone against the other. Speech is sparse: most of the time one voice is far louder
# than the other. So the points lie along two lines, which are the columns of $A$.
#
# *Whitening* is the mix that makes the channels uncorrelated and equally strong. It sets the two
# lines at right angles, but it cannot know how to turn them. Every rotation of white signals is
# white too. Sparsity can tell, because the $\ell_1$ norm is least when the lines lie on the axes.

# %%
A = np.array([[1.0, 0.8], [0.2, 0.7]])
dry = A @ voices
left, _, right = np.linalg.svd(dry, full_matrices=False)
white = left @ right  # the same signals, with every singular value set to 1


def turned(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[cos, sin], [-sin, cos]]) @ white


angles = np.arange(180)
costs = np.array([np.abs(turned(angle)).sum() for angle in angles])
*clouds, curve = panels(3)
for axis, name, points in zip(clouds, ("microphones", "whitened"), (dry, white), strict=True):
    axis.plot(*points, ".", markersize=1)
    axis.set(title=name, xticks=[], yticks=[])
    axis.axis("equal")
curve.plot(angles, costs)
curve.set(xlabel="rotation (degrees)", ylabel="$\\ell_1$ norm")
plt.show()

# %% [markdown]
# The curve has two valleys, 90° apart, which give the two voices in either order. Both are right,
# and the points between them are wrong, so no convex cost could describe this problem.
#
# ## A barrier against silence
#
# Rather than search over rotations, let $W$ be any matrix. The sparsest output is then silence, at
# $W = 0$. Giving out the same voice twice is no use either. In both cases $\det W = 0$, so we add a
# term that is infinite there:
#
# $$\min_W\; \|Wx\|_1 - \log|\det W|.$$
#
# This is *independent component analysis*. Up to scale, it is the negative log-likelihood of
# independent sources with a Laplace distribution. The second term is the prior `log_det`. It is not
# convex, but it has a simple prox, which you will find in exercise 1.
#
# The unknown is a filter as in notebook 12, with two outputs, two inputs and a single tap. A weight
# on the first term only scales the best $W$. We choose it so that $W$ comes out larger than 1,
# because near zero the barrier bends too sharply for steps of 1.
#
# The cost cannot tell how loud each voice was, since a soft voice nearby gives the same recording
# as a loud one far away. `project_back` settles that. It scales the outputs so that they add up to
# the first microphone, and so each voice comes out as that microphone heard it.

# %%
one_matrix = proxsep.Spec.from_yaml("""
description: independent component analysis
estimates:
  white: whiten(input)
variables:
  W: {shape: [2, 2, 1], scaled: false}
terms:
  sparse: 0.003 * l1(as_filter(W, of=white))
  invertible: log_det(W, use=prox)
solver: {iterations: 200, primal_step: 1, dual_step: 1}
outputs:
  voices: project_back(as_filter(W, of=white), to=input)
""")
display(one_matrix)


def in_order(found, truth):
    """The outputs come in either order."""
    return min(found, found[::-1], key=lambda outputs: distance(outputs, truth))


def score(found, truth):
    """The SNR of the voice that comes out worse."""
    return min(map(snr, truth, in_order(found, truth)))


with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
    quality = score(proxsep.run(one_matrix, dry, rate)["voices"], A[0, :, None] * voices)
print(f"{quality:.0f} dB, and the run says: {caught[0].message}")
warnings.filterwarnings("ignore", ".*no guarantee")  # we have been told

# %% [markdown]
# ## In a room
#
# Sound takes time to travel, and it comes back from the walls. Each of the four paths is now a
# filter. Ours have a direct sound, whose delay depends on the direction, and 40 ms of echoes.


# %%
def in_a_room(echoes):
    """Each voice at each microphone, shaped (microphones, voices, samples)."""
    size, random = round(echoes * rate), np.random.default_rng(1)
    paths = random.normal(size=(2, 2, size)) * np.geomspace(1, 1e-2, size)
    paths *= 0.5 / np.linalg.norm(paths, axis=2, keepdims=True)
    paths[[0, 0, 1, 1], [0, 1, 0, 1], [0, 2, 2, 0]] += 1
    return scipy.signal.fftconvolve(paths, voices[None], axes=2)[..., :samples]


images = in_a_room(0.04)
microphones, truth = images.sum(axis=1), images[0]
found = {
    "first microphone": microphones[[0, 0]],
    "one matrix": proxsep.run(one_matrix, microphones, rate)["voices"],
    "best matrix": np.linalg.lstsq(microphones.T, truth.T)[0].T @ microphones,
}
print({name: round(score(outputs, truth), 1) for name, outputs in found.items()})

# %% [markdown]
# No matrix undoes this, not even the best one, which we found by peeking at the answer.
#
# But the STFT nearly turns a convolution into a product, if the window is much longer than the
# filter. So each bin $k$ is a small problem of the first kind, with a complex matrix $W_k$ of its
# own:
#
# $$\min_W\; \sum_k \|W_k X_k\|_1 - \sum_k \log|\det W_k|.$$
#
# Whitening now has a second use. It makes the norm of the operator $W \mapsto WX$ exactly 1 in
# every bin, loud or faint. So the steps $\tau = \sigma = 1$ suit all bins at once.

# %%
each_bin = proxsep.Spec.from_yaml("""
description: a demixing matrix for each bin
params: {sparsity: l1, weight: 0.05}
stft: {length: 1024, overlap: 0.5}
estimates:
  mixture: stft(input)
  white: whiten(mixture)
  heard: project_back(as_filter(W, of=white), to=mixture)
variables:
  W: {shape: [2, 2, 1, bins], complex: true, scaled: false}
terms:
  sparse: weight * sparsity(as_filter(W, of=white))
  invertible: log_det(W, use=prox)
solver: {iterations: 300, primal_step: 1, dual_step: 1, relaxation: 1.75}
outputs:
  voices: istft(heard)
""")
found["ℓ1 in each bin"] = proxsep.run(each_bin, microphones, rate)["voices"]
print(f"{score(found['ℓ1 in each bin'], truth):.1f} dB")

# %% [markdown]
# ## The permutation problem
#
# That is disappointing, and yet most bins are well separated. Each bin has two valleys, and nothing
# tells it which of them its neighbours chose. So an output has one voice at some frequencies, and
# the other voice at the rest.
#
# The cure is to use one more fact: when a person speaks, all of their frequencies get loud
# together. The $\ell_{2,1}$ norm over the frames of each output says so. It is least when an output
# is silent in *whole frames*, which needs the same voice in all bins:
#
# $$\min_W\; \sum_{\text{outputs}}\ \sum_{\text{frames}} \sqrt{\sum_k |W_k X_k|^2}
#   \;-\; \sum_k \log|\det W_k|.$$
#
# This is *independent vector analysis* (IVA). Yatabe and Kitamura solved it with the method of
# notebook 5, so that the model of the sources is just a prox that we can swap.

# %% tags=["figure"]
iva = each_bin.with_params(sparsity={"l21": {"group": "frame"}}, weight=1)
found["ℓ2,1 across bins"] = proxsep.run(iva, microphones, rate)["voices"]
stft = STFT(truth.shape, length=1024, hop=512, rate=rate)


def shares(outputs):
    """In each bin of the first output, the share of the energy that is the low voice's."""
    sources, output = stft @ truth, (stft @ in_order(outputs, truth))[0]
    matches = np.abs((sources.conj() * output).sum(axis=1)) ** 2
    energies = matches / (np.abs(sources) ** 2).sum(axis=1)
    return energies[0] / energies.sum(axis=0)


names = ["first microphone", "ℓ1 in each bin", "ℓ2,1 across bins"]
for axis, name in zip(panels(3, sharey=True), names, strict=True):
    axis.plot(stft.frequencies / 1000, shares(found[name]), ".", markersize=3)
    axis.set(title=f"{name}: {score(found[name], truth):.1f} dB", xlabel="frequency (kHz)")
    axis.set(ylabel="share of the low voice")
    axis.label_outer()
plt.show()

# %% [markdown]
# In the middle, most bins hold one voice, but half of them hold the wrong one. On the right they
# agree. Listen to the difference.

# %%
sounds = {"first microphone": microphones[0]}
for name in names[1:]:
    low, high = in_order(found[name], truth)
    sounds |= {f"{name}: low": low, f"{name}: high": high}
show_audio(sounds, rate)

# %% [markdown]
# ## Where it ends
#
# One matrix for each bin can undo only echoes that are short beside the window, which lasts 128 ms.
# To see whether the solver or the model is at fault in a larger room, we compare with the best
# matrices, again found by peeking.


# %%
def best_matrices(microphones, truth):
    X, S = ((stft @ signals).transpose(2, 0, 1) for signals in (microphones, truth))
    return stft.H @ (S @ np.linalg.pinv(X) @ X).transpose(1, 2, 0)


lengths, blind, peeking = [0.01, 0.04, 0.15, 0.5], [], []
for heard in map(in_a_room, lengths):
    blind.append(score(proxsep.run(iva, heard.sum(axis=1), rate)["voices"], heard[0]))
    peeking.append(score(best_matrices(heard.sum(axis=1), heard[0]), heard[0]))
axis = panels(1, height=2.4)
axis.semilogx(lengths, peeking, "o:", label="the best matrix for each bin")
axis.semilogx(lengths, blind, "o-", label="IVA")
axis.set(xlabel="length of the echoes (s)", ylabel="SNR (dB)")
axis.legend()
plt.show()

# %% [markdown]
# Both fall together, so it is mostly the model that fails. The method also needs as many
# microphones as speakers, and nobody may move. `examples/gallery/iva.yaml` is this spec for real
# recordings, and `hva.yaml` beside it puts a mask that knows of harmonics in the place of the prox.
#
# ## Exercises
#
# Each exercise has a wrong first attempt. Change it and run its cell with Shift+Enter, until the
# verdict is "Correct." The solution is folded away below it.
#
# **1.** $|\det W|$ is the product of the singular values, so the prox of `log_det` acts on each of
# them alone. Find the $u > 0$ that minimises $-\tau \log u + \tfrac12 (u - s)^2$.


# %% jupyter={"source_hidden": true} tags=["checker"]
# This cell checks your answer.
@checker
def check_prox(prox):
    def best(s, tau):
        return scipy.optimize.fminbound(lambda u: (u - s) ** 2 / 2 - tau * np.log(u), 0, 10)

    is_right = all(abs(prox(s, tau) - best(s, tau)) < 1e-3 for s, tau in [(0, 4), (2, 0.5)])
    mark(is_right, "Set the derivative to zero, and multiply by u.")


# %% tags=["exercise"]
check_prox(lambda s, tau: s + tau)

# %% [markdown] tags=["solution"]
# <details><summary>Show the solution</summary>
#
# ```python
# # It is the positive root of u² − su − τ. From W = 0, where our specs start, it leads to √τ·I.
# check_prox(lambda s, tau: (s + np.sqrt(s**2 + 4 * tau)) / 2)
# ```
#
# </details>

# %% [markdown]
# **2.** Write projection back for signals. Given two separated voices with any gains, and the
# microphone, return the voices as the microphone heard them.


# %% jupyter={"source_hidden": true} tags=["checker"]
# This cell checks your answer.
@checker
def check_projection(project):
    is_right = np.allclose(project(voices * [[-3], [0.2]], dry[0]), A[0, :, None] * voices)
    mark(is_right, "Which gains make the two add up to the microphone? One may be negative.")


# %% tags=["exercise"]
check_projection(lambda outputs, microphone: outputs * microphone.std() / outputs.std())

# %% [markdown] tags=["solution"]
# <details><summary>Show the solution</summary>
#
# ```python
# # Least squares finds the gains. They are the first row of the inverse of the demixing matrix.
# check_projection(lambda y, microphone: np.linalg.lstsq(y.T, microphone)[0][:, None] * y)
# ```
#
# </details>

# %% [markdown]
# **3.** In the room with 150 ms of echoes, change the window so that IVA gains 1 dB or more. Why
# is a much longer window no good?


# %% jupyter={"source_hidden": true} tags=["checker"]
# This cell checks your answer.
@checker
def check_window(length):
    heard = in_a_room(0.15)
    outputs = proxsep.run(iva, heard.sum(axis=1), rate, params={"stft.length": length})["voices"]
    gain = score(outputs, heard[0]) - blind[2]
    mark(gain >= 1, f"That changes the SNR by {gain:.1f} dB.")


# %% tags=["exercise"]
check_window(4096)

# %% [markdown] tags=["solution"]
# <details><summary>Show the solution</summary>
#
# ```python
# # A longer window holds more of the echoes. But it leaves fewer frames to learn each matrix from,
# # and once a frame spans several syllables, no frame is silent any more.
# check_window(1536)
# ```
#
# </details>

# %% [markdown]
# ## In the playground
#
# The next cell prints a command to run in a terminal, in the notebook's folder. It opens IVA on the
# two microphones, with one voice in each channel of the result. Step through the iterations, and
# hear them part.

# %% tags=["playground"]
to_playground("14", iva, microphones, rate)
