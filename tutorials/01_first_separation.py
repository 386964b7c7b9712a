# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # 1. A first separation
#
# Music is mostly made of two kinds of sound. *Harmonic* sounds hold a pitch: strings, keys, sung
# vowels. *Percussive* sounds are over almost as soon as they begin. This notebook takes the two
# apart with no training data, by writing down what each should look like and asking a solver
# for the best compromise.
#
# Run the cells in order with Shift+Enter, or all of them from the Run menu.

# %%
import matplotlib.pyplot as plt
import numpy as np
from course import distance, draw_spectrograms, mark, panels
from IPython.display import display

import proxsep
from proxsep.evaluation import snr
from proxsep.report import show_audio

rate = 22050
truth = proxsep.demo_piece(seconds=4, rate=rate)
mixture = truth["harmonic"] + truth["percussive"]
show_audio({"mixture": mixture, **truth}, rate)

# %% [markdown]
# The piece is synthesised, so we know its true *stems* and can measure how close we get. Press a
# name to hear it. In the spectrograms, time runs to the right and frequency upwards: notes are
# horizontal lines, and drum hits are vertical ones.
#
# ## A method is a spec
#
# A *spec* states an optimization problem. This one is from a paper by Masuyama, Yatabe and
# Oikawa (ICASSP 2019). Jupyter shows it as its formula.

# %%
spec = proxsep.load_spec("hpss-paper")
display(spec)

# %% [markdown]
# Read it as two prices and one rule. The first term charges the harmonic stem for every change
# from one moment to the next. The second charges the percussive stem for every moment in which
# it sounds at all. The rule is that the stems add up to the input. So each sound goes to the stem
# in which it is cheaper: a long note would pay the second price again and again, and a drum hit
# would pay dearly for its sudden start in the first. Notebooks 2 to 6 derive all of it.

# %%
result = proxsep.run(spec, mixture, rate)
assert np.allclose(result["harmonic"] + result["percussive"], mixture, atol=1e-6)
display(result)

# %% [markdown]
# ## Change one parameter
#
# The weight $\lambda$, called `lam`, is the exchange rate between the two prices. The higher it
# is, the less the percussive stem can afford.

# %% tags=["figure"]
results = {lam: proxsep.run(spec, mixture, rate, params={"lam": lam}) for lam in (0.05, 0.5, 2)}
drums = {f"percussive, λ = {lam}": found["percussive"] for lam, found in results.items()}
draw_spectrograms({"mixture": mixture, **drums}, rate, columns=2)

# %%
show_audio(drums, rate)

# %% [markdown]
# Listen for two kinds of error: notes that leak into the drums, and parts of the drums that go
# missing. The signal-to-noise ratio counts both. It is the energy of the true stem over that of
# the error, in decibels: higher is better, and silence scores 0 dB.


# %%
def energy_share(stem):
    return np.sum(stem**2) / np.sum(mixture**2)


weights = [0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5]
stems = [proxsep.run(spec, mixture, rate, params={"lam": lam})["percussive"] for lam in weights]
shares = [100 * energy_share(stem) for stem in stems]
assert shares == sorted(shares, reverse=True)

left, right = panels(2)
left.semilogx(weights, shares, "o-", label="separated")
left.axhline(100 * energy_share(truth["percussive"]), color="gray", linestyle=":", label="true")
left.set(xlabel="λ", ylabel="% of the mixture's energy", title="Size of the percussive stem")
left.legend()
scores = [snr(truth["percussive"], stem) for stem in stems]
guess = proxsep.run(spec, mixture, rate, params={"solver.iterations": 0})["percussive"]
right.semilogx(weights, scores, "o-", label="separated")
right.axhline(snr(truth["percussive"], guess), color="gray", linestyle=":", label="first guess")
right.legend()
right.set(xlabel="λ", ylabel="SNR (dB)", title="Its quality")
plt.show()
assert max(shares) < 100 * energy_share(truth["percussive"])
assert scores[0] > scores[4] + 1 and distance(stems[0], guess) < 0.1

# %% [markdown]
# The percussive stem is too small at every $\lambda$, so on this piece the paper's 0.5 is not the
# best choice: a parameter suits the music that it was chosen on. The curves level off on the left
# because the spec stops after 100 iterations, and a small $\lambda$ hardly moves it from its first
# guess.
#
# The spec `hpss` is proxsep's own method, built from the same kinds of parts. In `hpss-learned`, a
# small network sets the prices. That is the one to use when you just want the stems of a song.

# %%
names = ["hpss-paper", "hpss", "hpss-learned"]
compared = {name: proxsep.run(name, mixture, rate)["percussive"] for name in names}
for name, stem in compared.items():
    print(f"{name:13}{snr(truth['percussive'], stem):5.1f} dB")
assert sorted(names, key=lambda name: snr(truth["percussive"], compared[name])) == names
show_audio({**compared, "true drums": truth["percussive"]}, rate)

# %% [markdown]
# For your own music, get the audio and its rate from `proxsep.read_audio("song.wav")`.
#
# ## Exercises
#
# Each exercise has a cell with a wrong first attempt for you to change. The solution is folded
# away below it: click it to open it.
#
# **1.** Make a remix in which the drums of `result` are 6 dB louder, and the rest is unchanged.


# %% tags=["exercise"]
def check_remix(remix):
    gain = 20 * np.log10(np.std(remix - result["harmonic"]) / np.std(result["percussive"]))
    is_right = distance(remix - mixture, result["percussive"]) < 0.02
    mark(is_right, f"Your drums are {gain:.1f} dB louder. A decibel is 20·log10 of an amplitude.")


check_remix(result["harmonic"] + 6 * result["percussive"])

# %% jupyter={"source_hidden": true} tags=["solution"]
# Solution
remix = result["harmonic"] + 10 ** (6 / 20) * result["percussive"]
check_remix(remix)
show_audio({"mixture": mixture, "remix": remix}, rate)

# %% [markdown]
# **2.** A dotted name sets any key of a spec. The STFT's window, `stft.length`, is 93 ms long.
# Find a length that gains 2 dB on the drums. Before you try: with which windows does the body of
# a kick drum, which rings for about 100 ms, look like a click?


# %% tags=["exercise"]
def check_length(length):
    found = proxsep.run(spec, mixture, rate, params={"stft.length": length})
    before, after = (snr(truth["percussive"], r["percussive"]) for r in (result, found))
    mark(after > before + 2, f"That changes the SNR by {after - before:+.1f} dB.")


check_length("46 ms")

# %% jupyter={"source_hidden": true} tags=["solution"]
# Solution
# "Short" and "steady" are measured in frames. In a longer window, more of a drum is short.
check_length("186 ms")
