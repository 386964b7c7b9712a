"""Notes played on General MIDI soundfonts, by FluidSynth."""

import fluidsynth
import numpy as np

from recipes.material.effects import RATE
from recipes.material.sources import SOUNDFONTS, Part

DRUM_BANK = 128


class Soundfonts:
    def __init__(self) -> None:
        for path in (path for path in SOUNDFONTS if not path.exists()):  # FluidSynth would crash
            raise SystemExit(f"{path} is missing. recipes/README.md lists the packages to install.")
        settings = {"synth.reverb.active": 0, "synth.chorus.active": 0, "synth.lock-memory": 0}
        self.synth = fluidsynth.Synth(gain=0.5, samplerate=RATE, **settings)
        self.fonts = [self.synth.sfload(str(path)) for path in SOUNDFONTS]

    def has(self, font: int, bank: int, program: int) -> bool:
        return self.synth.sfpreset_name(self.fonts[font], bank, program) is not None

    def play(self, part: Part, samples: int, font: int, bank: int = 0) -> np.ndarray:
        self.synth.all_sounds_off(0)
        self.synth.get_samples(256)
        self.synth.program_select(0, self.fonts[font], bank, part.program)
        beat = 60 * RATE / part.tempo
        events = [(round(n.start * beat), n.velocity, n.key) for n in part.notes]
        events += [(round((n.start + n.length) * beat), 0, n.key) for n in part.notes]
        out, now = np.zeros(samples, np.float32), 0
        for time, velocity, key in [*sorted(e for e in events if e[0] < samples), (samples, 0, 0)]:
            if time > now:
                stereo = self.synth.get_samples(time - now).astype(np.float32)
                out[now:time], now = (stereo[::2] + stereo[1::2]) / 65536, time
            self.synth.noteon(0, key, velocity)  # a velocity of 0 ends the note
        return out
