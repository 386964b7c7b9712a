# ---
# jupyter:
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # The lab
#
# Choose **Run ▸ Run All Cells**. Then pick the priors and move the sliders: each change solves the
# problem again. Press a stem's name to hear it.

# %% jupyter={"source_hidden": true}
# The lab's code. Click here to open it and add priors of your own to the two menus.
import ipywidgets as widgets
from IPython.display import display

import proxsep
from proxsep.evaluation import snr
from proxsep.report import show_audio

rate = 22050
truth = proxsep.demo_piece(seconds=4, rate=rate)
mixture = sum(truth.values())

# Each entry holds the keys that it changes in a term of hpss-paper.
WEIGHTED_CHANGE = ["time_difference", {"weighting": {"by": "freedom"}}]
HARMONIC = {
    "steady phase, squared (the paper)": {},
    "steady phase, ℓ1": {"prior": "l1"},
    "no phase correction": {"through": ["stft", *WEIGHTED_CHANGE]},
}
PERCUSSIVE = {
    "few frames (the paper)": {},
    "few bands of 16 bins": {"prior": {"l21": {"group": "band", "bins": 16}}},
    "few coefficients, ℓ1": {"prior": "l1"},
    "smooth along frequency": {
        "through": [{"gdc_stft": {"delay_from": "input"}}, "frequency_difference"],
        "prior": "half_squared_l2",
    },
}


def separate(harmonic, percussive, lam, kappa, iterations):
    spec = proxsep.Spec(
        extends="hpss-paper",
        description="The paper's problem, with your priors and settings.",
        params={"lam": lam, "kappa": kappa},
        terms={"steady_tones": HARMONIC[harmonic], "sparse_hits": PERCUSSIVE[percussive]},
        solver={"iterations": iterations},
    )
    return proxsep.run(spec, mixture, rate)


def show(**settings):
    result = separate(**settings)
    scores = ", ".join(f"{name} {snr(truth[name], result[name]):.1f} dB" for name in truth)
    print(f"SNR after {settings['iterations']} iterations: {scores}")
    display(show_audio(result, rate), result.spec)


slider = {"continuous_update": False, "readout_format": ".2g"}
controls = {
    "harmonic": widgets.Dropdown(options=list(HARMONIC), description="harmonic"),
    "percussive": widgets.Dropdown(options=list(PERCUSSIVE), description="percussive"),
    "lam": widgets.FloatLogSlider(0.5, min=-3, max=1, description="λ", **slider),
    "kappa": widgets.FloatLogSlider(0.001, min=-4, max=0, description="κ", **slider),
    "iterations": widgets.IntSlider(
        50, min=0, max=300, step=10, description="iterations", continuous_update=False
    ),
}
panel = widgets.Box(list(controls.values()), layout={"flex_flow": "row wrap"})
display(panel, widgets.interactive_output(show, controls))

# %% [markdown]
# ## Things to try
#
# - Set the iterations to 0. That is the median filter, from which the solver starts. Can you beat
#   its score?
# - Raise λ, the price of the percussive stem. Which drum is the last to go?
# - κ decides which bins of the harmonic stem may change cheaply; at 1, none may. Move it there,
#   and listen to the starts of the notes in the percussive stem.
# - Switch the phase correction off, and explain what you hear with notebook 3.
# - The priors have different scales, so find the best λ for each before you compare them.
